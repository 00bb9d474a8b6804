"""Reading what the user asks for, and choosing the kind of file by its suffix."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from satarc.pipeline.access.opening import span_of
from satarc.pipeline.access.rows import ALL_TIME, TimeRange
from satarc.pipeline.commands.extract import columns, cube, destination, geotiff, netcdf, tables
from satarc.pipeline.commands.extract.subset import Query, Subset, select
from satarc.pipeline.compute.progress import Progress
from satarc.pipeline.config.parsing import parse_time, split_names
from satarc.pipeline.errors import SatarcError, UsageError
from satarc.writers.storage import StorageError, check_output_location, storage_path


class _FileType(NamedTuple):
    write: Callable[[Subset, Path, Progress], None]
    fit: Callable[[Subset], Subset] = lambda subset: subset
    """Keeps what such a file can hold, or refuses the subset."""
    library: str = ""
    extra: str = ""


_GEOTIFF = _FileType(geotiff.write, geotiff.as_scene, "rasterio", "geotiff")
_FILE_TYPES = {
    ".zarr": _FileType(cube.write),
    ".nc": _FileType(netcdf.write),
    ".parquet": _FileType(tables.write_parquet, columns.as_table, "pyarrow", "parquet"),
    ".csv": _FileType(tables.write_csv, columns.as_table),
    ".tif": _GEOTIFF,
    ".tiff": _GEOTIFF,
}


@dataclass(frozen=True)
class Extract:
    to: str
    sizes: dict[str, int]
    variables: list[str]
    left_out: list[str]
    """The variables that do not fit in this kind of file along with the others."""
    warnings: list[str]


def extract_file(
    out: str,
    to: str,
    *,
    product: str,
    platform: str | None = None,
    since: str | None = None,
    until: str | None = None,
    bbox: str | None = None,
    grid: str | None = None,
    variables: Sequence[str] = (),
    derive: Sequence[str] = (),
    progress: Progress | None = None,
) -> Extract:
    """Write the records from `since` on and before `until`. The output is only read."""
    target, progress = storage_path(to), progress or Progress()
    try:
        check_output_location(to)
        span = _span(since, until)
    except ValueError as error:
        raise UsageError(str(error)) from None
    file_type = _file_type(target.name)
    names = list(dict.fromkeys(name for text in variables for name in text.replace(",", " ").split()))
    chosen_grid = int(grid) if grid and grid.isdecimal() else grid
    query = Query(product, platform, span, _box(bbox), chosen_grid, names, split_names(derive))
    try:
        destination.check(storage_path(out), target)
        subset = select(out, query)
        fitted = file_type.fit(subset)
        with destination.staged(target) as path:
            file_type.write(fitted, path, progress)
            progress.end()
            destination.check(storage_path(out), target)  # Something may have been put there meanwhile.
    except StorageError as error:
        raise SatarcError(str(error)) from error
    except (OSError, RuntimeError) as error:  # The NetCDF library raises the second when the disk is full.
        raise SatarcError(f"{to} was not written: {error}") from error
    left_out = [] if names else [name for name, array in subset.schema.items() if array.dims]
    left_out = [name for name in left_out if name not in fitted.schema]
    written = fitted.asked if file_type is _GEOTIFF else fitted.schema
    return Extract(target.url, fitted.sizes, list(written), left_out, list(subset.warnings))


def _file_type(name: str) -> _FileType:
    suffix = Path(name).suffix.lower()
    if (found := _FILE_TYPES.get(suffix)) is None:
        raise UsageError(f"{name}: the suffix of --to chooses the kind of file; use one of {', '.join(_FILE_TYPES)}")
    if found.library and find_spec(found.library) is None:
        raise UsageError(
            f'a {suffix} file needs {found.library}; in satarc\'s folder, run: pip install ".[{found.extra}]"'
        )
    return found


def _span(since: str | None, until: str | None) -> TimeRange:
    first = ALL_TIME[0] if since is None else span_of(parse_time(since))[0]
    last = ALL_TIME[1] if until is None else span_of(parse_time(until))[0] - 1
    if first > last:
        raise ValueError("until must be later than since; a date means its first instant, so name the day after")
    return first, last


def _box(text: str | None) -> tuple[float, ...] | None:
    if text is None:
        return None
    try:
        box = tuple(map(float, text.replace(",", " ").split()))
    except ValueError:
        box = ()
    if len(box) != 4:
        raise UsageError(f'--bbox "{text}" is not west,south,east,north in degrees, such as -95,28,-90.5,32')
    return box
