"""Converting a handful of files on their own, away from any output."""

import shutil
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import replace
from tempfile import TemporaryDirectory, mkdtemp
from typing import Any

from satarc.pipeline.compute.pool import Failure, Job, Pool
from satarc.pipeline.config.loading import validated
from satarc.pipeline.config.settings import Compute, Settings
from satarc.pipeline.errors import SatarcError, UsageError
from satarc.pipeline.output.catalog import copy_of_catalog
from satarc.pipeline.output.staging import StagedStore
from satarc.pipeline.registry import make_readers
from satarc.pipeline.stages.build import HEAVY_BYTES, build
from satarc.pipeline.stages.days import TouchedDays
from satarc.pipeline.stages.identify import SourceEntry, examine
from satarc.pipeline.stages.plan import Planner
from satarc.pipeline.stages.scan import Scanner, Unscanned
from satarc.pipeline.stages.stitch import gather_streams, stitch
from satarc.pipeline.stages.tasks import BuildTask, PeriodTask
from satarc.writers.storage import StoragePath, storage_path


class Folder:
    """A temporary folder that goes when nothing refers to it any more."""

    def __init__(self) -> None:
        self.path = storage_path(mkdtemp(prefix="satarc-"))
        weakref.finalize(self, shutil.rmtree, self.path.url, ignore_errors=True)


def examine_files(location: str, options: Mapping[str, Any] | None) -> list[SourceEntry]:
    """Index a file or a glob, and refuse it if a file fails or none is recognised."""
    readers = make_readers(_settings(location, options=options or {}).options)
    files = (file for file in Scanner([location]) if not isinstance(file, Unscanned))
    entries = [entry for file in files for entry in examine(*file, readers)]
    is_any_known = any(entry.status == "recognised" for entry in entries)
    for entry in entries:
        if entry.status == "failed" or not is_any_known:
            raise UsageError(f"{entry.label}: {entry.reason}")
    return entries


def _settings(folder: str, **chosen: Any) -> Settings:
    return validated({"sources": [folder], "out": folder, **chosen})


def plan_alone(entries: Sequence[SourceEntry], **chosen: Any) -> list[BuildTask]:
    """Return the tasks that converting only these entries would give, with the `chosen` settings."""
    with TemporaryDirectory(prefix="satarc-") as folder:
        settings, out = _settings(folder, **chosen), storage_path(folder)
        readers = make_readers(settings.options)
        with copy_of_catalog(out) as catalog, Pool(settings) as pool:
            for key, entry in ((str(number), entry) for number, entry in enumerate(entries)):
                catalog.scope.name(key)
                catalog.sources.update_file(key, platform=settings.platform)
                catalog.sources.replace_entries(key, [entry])
            planner = Planner(
                settings, readers, catalog, stitch(catalog, readers, pool, gather_streams(catalog, readers, ()))
            )
            items = [
                item for day in sorted(TouchedDays(settings, readers, catalog).find()) for item in planner.plan(day)
            ]
    for item in items:
        if not isinstance(item, PeriodTask):
            raise SatarcError(f"{item.subject}: {item.reason}")
    return [task for item in items if isinstance(item, PeriodTask) for task in item.builds]


def build_alone(task: BuildTask, folder: StoragePath, suffix: str = ".zarr") -> StagedStore:
    """Return the store that was made in `folder`."""
    built = []

    def job() -> Job:
        try:
            built.append((yield from build(replace(task, suffixes=frozenset([suffix])), folder, folder)))
        except Failure as failure:
            raise SatarcError(f"{task.stem}: {failure.reason}") from None

    with Pool(Compute()) as pool:
        pool.expect(heavy=task.source_bytes > HEAVY_BYTES)
        pool.drive([job()])
    return built[0]
