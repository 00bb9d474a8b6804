"""From a source to a PNG or a GIF, drawn as the report draws its quicklooks."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from satarc.pipeline.access.gaps import main_clock
from satarc.pipeline.access.grids import StoreGroup, group_stores, list_choices
from satarc.pipeline.access.opening import Request, span_of
from satarc.pipeline.access.regions import has_images
from satarc.pipeline.access.rows import ALL_TIME, TimeRange, has_records_in
from satarc.pipeline.access.store import OpenStore
from satarc.pipeline.commands.plot.finding import find_candidates
from satarc.pipeline.commands.report import scenes
from satarc.pipeline.commands.report.album import not_ours
from satarc.pipeline.commands.report.plot_choice import NoQuicklook, fitted, guess, is_imagery, look_for
from satarc.pipeline.compute.progress import Progress
from satarc.pipeline.errors import SatarcError, UsageError, unknown
from satarc.readers.quicklook import Quicklook
from satarc.readers.times import NO_TIME, iso
from satarc.writers.storage import StorageError, StoragePath, storage_path

MOST_FRAMES = 300
_FRAME_MILLISECONDS = 250
_SIGNATURE = "Drawn by satarc plot"
"""It lies near the start of every picture, and tells a picture that may be replaced from a file of the user's."""

_Frame = tuple[Quicklook, scenes.Scene]


@dataclass(frozen=True)
class Plot:
    file: str
    product: str
    platform: str
    frames: int
    notes: list[str]
    """What was chosen for the user, and what else there is."""


def write_plot(
    location: str,
    to: str | None = None,
    *,
    product: str | None = None,
    platform: str | None = None,
    time: str | None = None,
    variable: str | None = None,
    grid: str | None = None,
    progress: Progress | None = None,
) -> Plot:
    scenes.require_libraries("a plot")
    if to is not None and not to.lower().endswith((".png", ".gif")):
        raise UsageError(f"--to {to}: name a .png file for a picture, or a .gif file for an animation")
    is_animation, span, progress = bool(to and to.lower().endswith(".gif")), _span(time), progress or Progress()
    with _plain_errors(location):
        file = _free(to) if to else None
        progress.note("looking for the data")
        candidates, notes = find_candidates(Request(location, product, platform, span))
        product, platform = candidates[0].product, candidates[0].platform
        if not variable:
            look_for(product)  # Refuse housekeeping before anything is converted.
        if is_imagery(product) and not is_animation and time is None:
            # The period before the last has a complete scene if the last has only the start of one.
            periods = sorted({one.start for one in candidates})[-2:]
            candidates = [one for one in candidates if one.start in periods]
        stores = [candidate.open() for candidate in candidates]
        if not any(has_records_in(store, span) for store in stores):
            span = _nearest_scene(stores, span, product)
            notes.append(f"No scene starts at that time, so this is the nearest, of {iso(span[0])[:19]}.")
        group = _group(stores, span, grid, notes, is_animation=is_animation)
        frames = _read_or_refuse(_frames(group.stores, span, variable, notes, is_animation=is_animation), location)
        pictures = []
        for look, scene in frames:
            pictures.append(_draw(look, scene, f"{product} {platform}", zoom=1 if is_animation else 1.6))
            progress.note(f"drew {scene.time}")
        file = file or _free(f"{product}_{platform}_{scene.time.replace('-', '').replace(':', '')}.png")
        file.replace(_gif(pictures) if is_animation else pictures[0])
    return Plot(file.url, product, platform, len(pictures), notes)


@contextmanager
def _plain_errors(location: str) -> Iterator[None]:
    try:
        yield
    except NoQuicklook as reason:
        raise SatarcError(f"{location}: no picture: {reason}; try --variable, or another --product or --time") from None
    except StorageError as error:
        raise SatarcError(str(error)) from error


def _read_or_refuse(frames: Iterator[_Frame], location: str) -> Iterator[_Frame]:
    """A corrupt store can make the libraries raise anything."""
    try:
        yield from frames
    except (NoQuicklook, SatarcError, StorageError):
        raise
    except Exception as error:
        raise SatarcError(f"{location}: a store cannot be read ({error}); `satarc verify` finds it") from error


def _span(time: str | None) -> TimeRange:
    if time is None:
        return ALL_TIME
    first, slash, last = time.partition("/")
    span = span_of(slice(first or None, last or None) if slash else time)
    if span[0] > span[1]:
        raise UsageError(f"--time {time}: the end lies before the start")
    return span


def _free(name: str) -> StoragePath:
    file = storage_path(name)
    if (found := file.stat()) and found.size and _SIGNATURE.encode() not in file.read(0, 2048):
        raise not_ours(file)
    return file


def _nearest_scene(stores: Sequence[OpenStore], span: TimeRange, product: str) -> TimeRange:
    """Only imagery has scenes. Any other product that has no record in the span is refused."""
    times = np.concatenate([store.load(clock) for store in stores if (clock := main_clock(store.schema, product))])
    if not len(times := times[times != NO_TIME]):
        raise NoQuicklook("no record has a time")
    nearest = int(times[np.argmin(np.abs(times - np.clip(times, *span)))])
    if not (is_imagery(product) or has_images(stores[0])):
        raise UsageError(f"{product} has no record at that time; the nearest is of {iso(nearest)[:19]}")
    return nearest, nearest


def _group(
    stores: Sequence[OpenStore], span: TimeRange, grid: str | None, notes: list[str], *, is_animation: bool
) -> StoreGroup:
    """Keep to one grid: for a picture the latest, and for an animation the one with the most scenes."""

    def rank(group: StoreGroup) -> tuple[bool, int, str]:
        length = sum(store.sizes.get("time", 1) for store in group.stores) if is_animation else 0
        return not group.lacks_metadata, length, max(store.attrs.get("time_coverage_end", "") for store in group.stores)

    groups = group_stores(stores, span)
    named = [group for group in groups if grid is None or group.is_called(int(grid) if grid.isdecimal() else grid)]
    choices = list_choices(groups).replace('"', "").replace("grid=", "--grid ")
    if not named:
        raise UsageError(f'there is no grid "{grid}" at that time; choose from:{choices}')
    chosen = max(named, key=rank)
    if len(named) > 1:
        notes += f"This is grid {chosen.number} of:{choices}".splitlines()
    return chosen


def _frames(
    stores: Sequence[OpenStore], span: TimeRange, variable: str | None, notes: list[str], *, is_animation: bool
) -> Iterator[_Frame]:
    """An animation has a frame for each scene of imagery, and for each store of anything else."""
    dataset = scenes.decoded(stores, span)
    look = _look(stores[0].attrs["product"], dataset, variable)
    if not is_animation:
        yield look, scenes.whole(look, dataset)
        return
    has_scenes = scenes.has_scenes(look, dataset)
    if (total := dataset.sizes["time"] if has_scenes else len(stores)) > MOST_FRAMES:
        notes.append(f"Of {total:,} frames, {MOST_FRAMES} are drawn at even steps; a shorter --time shows them all.")
    if has_scenes:
        yield from ((look, scene) for scene in scenes.each_scene(look, dataset, MOST_FRAMES))
        return
    is_empty = True
    for number in scenes.evenly(total, MOST_FRAMES):
        with suppress(NoQuicklook):
            dataset = scenes.decoded([stores[number]], span)
            own = _look(stores[0].attrs["product"], dataset, variable)
            yield own, scenes.whole(own, dataset)
            is_empty = False
    if is_empty:
        raise NoQuicklook("no store of that time has a value to draw")


def _look(product: str, dataset: xr.Dataset, variable: str | None) -> Quicklook:
    if not variable:
        return fitted(look_for(product), dataset)
    if variable not in dataset.variables:
        raise UsageError(f"--variable: {unknown('variable', variable, map(str, dataset.data_vars))}")
    with suppress(NoQuicklook):
        if (declared := look_for(product)) and variable in declared.variables.split():
            return fitted(replace(declared, variables=variable, fallback=Quicklook("series", variable)), dataset)
    values = dataset[variable]
    if values.ndim and values.dtype.kind in "fiub" and (look := guess(values, dataset)):
        return look
    raise UsageError(f"--variable: {variable} is not an image, or a number with a position or a time")


def _draw(look: Quicklook, scene: scenes.Scene, name: str, zoom: float) -> bytes:
    from satarc.pipeline.commands.report import drawing

    title = f"{name}   {scene.time.replace('T', ' ')} UTC" if scene.time else name
    return drawing.png(look, scene.sample, title, zoom=zoom, software=_SIGNATURE)


def _gif(pngs: Sequence[bytes]) -> bytes:
    from PIL import Image

    first, *others = (Image.open(io.BytesIO(png)).convert("RGB").quantize() for png in pngs)
    gif = io.BytesIO()
    first.save(
        gif, "GIF", save_all=True, append_images=others, duration=_FRAME_MILLISECONDS, loop=0, comment=_SIGNATURE
    )
    return gif.getvalue()
