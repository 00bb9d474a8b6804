"""Adding derived variables to a published store, which gives the bytes that decoding its sources again would."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from satarc.pipeline.access import gaps
from satarc.pipeline.access.deriving import DerivedStore, NotDerivable, OptionTables, reader_for, with_derived
from satarc.pipeline.access.store import OpenStore
from satarc.pipeline.errors import SatarcError, UsageError
from satarc.pipeline.merging import schemas
from satarc.pipeline.merging.stores import Target, open_checked
from satarc.pipeline.merging.variables import CorruptStore, copy_variable
from satarc.pipeline.output import extents, provenance
from satarc.pipeline.output.staging import StagedStore, StoreWriter, Written, stage
from satarc.pipeline.serialise import digest_of
from satarc.readers.contract import Partition
from satarc.writers.backends import NETCDF, backend_of
from satarc.writers.storage import StoragePath, storage_path
from satarc.writers.store_layout import LAYOUT_ATTR, StoreLayout, recorded_choices


class Refusal(NamedTuple):
    reason: str


def instead_of_decoding(
    path: StoragePath, partition: Partition, recipe: provenance.Recipe, layout: StoreLayout, target: Target
) -> StagedStore | None:
    """Return None unless the result is certain to be what decoding would give."""
    store = open_checked(path)
    before, wanted = store.provenance["settings"].get("derive", []), recipe.settings.get("derive", [])
    own_attrs = provenance.global_attrs(partition, target.stem, layout.format)
    is_alike = (
        set(before) < set(wanted)
        and store.provenance["fingerprint"]
        == provenance.fingerprint(partition, {**recipe.settings, "derive": before}, recipe.sources)
        and store.provenance["software"] == provenance.software()
        and all(store.attrs.get(key) == value for key, value in own_attrs.items())
    )
    # NetCDF does not keep the order of attributes, so only Zarr can give the same bytes.
    if not is_alike or backend_of(path) is NETCDF or (NETCDF.suffix in target.suffixes and not _restore_types(store)):
        return None
    derived, _ = with_derived(store, wanted, {})
    if any(own.needs_other_stores for own in derived.derived.values()):  # This run may be about to change those.
        return None
    return _write(store, derived, {"settings": recipe.settings, "fingerprint": recipe.fingerprint}, layout, target)


def without_sources(
    path: StoragePath, names: frozenset[str], options: OptionTables, choices: Mapping[str, bool], target: Target
) -> StagedStore | Refusal:
    """The result has the fingerprint of no recipe, so it is built afresh if its sources come back."""
    store = open_checked(path)
    if NETCDF.suffix in target.suffixes:
        _restore_types(store)
    settings = store.provenance["settings"]
    settings = settings | {"derive": sorted(names.union(settings.get("derive", ())))}
    own = recorded_choices(store.attrs)
    layout = StoreLayout(store.attrs["satarc_format"], bitshuffle="delta" in own)._replace(**{**own, **choices})
    try:
        reader, is_changed = reader_for(store, options)
        if is_changed:
            recorded = reader.options.model_dump(
                mode="json", include=set(reader.product(store.attrs["product"]).options)
            )
            settings["options"] = {reader.name: recorded}
        changes = {"settings": settings, "fingerprint": digest_of([store.provenance["fingerprint"], settings])}
        derived, _ = with_derived(store, names, options)
        write = partial(_write, store, derived, changes, layout)
        return stage(target.folder, target.suffixes, lambda folder: write(target._replace(folder=folder)))
    except (NotDerivable, UsageError) as error:
        return Refusal(str(error).removeprefix(f"{path}: "))


def _restore_types(store: OpenStore) -> bool:
    """Zarr's attributes have lost the types that NetCDF is to have. Take them from the twin, if there is one."""
    try:
        twin = open_checked(storage_path(f"{store.path.url.rpartition('/')[0]}/{store.attrs['id']}{NETCDF.suffix}"))
    except (SatarcError, CorruptStore):
        return False
    if twin.provenance["metadata_digest"] != store.provenance["metadata_digest"]:
        return False
    store.attrs = _typed_like(store.attrs, twin.attrs)
    store.schema = {n: replace(a, attrs=_typed_like(a.attrs, twin.schema[n].attrs)) for n, a in store.schema.items()}
    return True


def _typed_like(attrs: Mapping[str, Any], models: Mapping[str, Any]) -> dict[str, Any]:
    types = {key: np.asarray(model).dtype for key, model in models.items()}
    narrow = {key for key in attrs.keys() & types if types[key].kind in "iuf" and types[key] not in (int, float)}
    return {key: np.asarray(value, types[key])[()] if key in narrow else value for key, value in attrs.items()}


def _write(
    old: OpenStore, new: DerivedStore, changes: Mapping[str, Any], layout: StoreLayout, target: Target
) -> StagedStore:
    schema = layout.applied(schemas.with_typed_attrs(new.schema))
    axes = {name: axis for name, axis in extents.axes_of(schema, []).items() if axis != "time"}
    writer, written = StoreWriter(target.folder, schema, axes), Written()
    # Copying checks every stored value against its digest.
    for name in schema.keys() - new.derived.keys():
        copy_variable(old, name, writer, written)
    assumptions, warnings = set(old.provenance["assumptions"]), set(old.provenance["warnings"]) - new.outdated
    # In the order of the chunks, so that variables which are computed together are computed once.
    for position, name in sorted((at, own) for own in new.derived for at in schema[own].grid()):
        values = new.compute(name, position)
        written.add(writer.write({name: values.arrays[name]}, schema[name].origin(position)))
        assumptions.update(values.assumptions)
        warnings.update(values.warnings)
    notes = {
        "assumptions": sorted(assumptions, key=lambda text: (text != provenance.ASSUMED_PLATFORM, text)),
        "warnings": sorted(warnings.difference(extents.range_warnings(written.extremes))),
    }
    # What the writer added last, and not the reader, is added again in the same place.
    keys = [key for key in new.attrs if key != LAYOUT_ATTR]
    added = set(keys[keys.index("time_coverage_end") :] if "time_coverage_end" in keys else ())
    attrs = {key: new.attrs[key] for key in keys if key not in added & extents.attrs_from(written.extremes).keys()}
    staged = writer.finish(target.stem, target.suffixes, attrs, {**old.provenance, **changes, **notes}, written)
    clock = gaps.main_clock(schema, attrs["product"])
    return replace(staged, stretches=gaps.stretches_of(old.load(clock)) if clock else None)
