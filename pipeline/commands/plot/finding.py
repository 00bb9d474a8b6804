"""Which stores a plot is made from. Raw files are converted only for the product and the periods that are drawn."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from satarc.pipeline import convert_temporary, registry
from satarc.pipeline.access.opening import Request
from satarc.pipeline.access.rows import ALL_TIME
from satarc.pipeline.access.store import OpenStore
from satarc.pipeline.commands.report.plot_choice import appeal
from satarc.pipeline.errors import UsageError
from satarc.pipeline.output.paths import STATE, StoreName, list_stores
from satarc.pipeline.stages.tasks import BuildTask
from satarc.readers.times import DAY, iso
from satarc.writers.storage import storage_path


class Candidate(NamedTuple):
    """A store that exists, or that can be made."""

    product: str
    platform: str
    start: int
    stop: int
    open: Callable[[], OpenStore]


def find_candidates(request: Request) -> tuple[list[Candidate], list[str]]:
    """Return those of one product and platform in time order, and a note on each choice that was made for the user."""
    root, notes = storage_path(request.location), list[str]()
    is_output = False
    if name := StoreName.parse("/".join(root.url.split("/")[-4:])):
        found = [Candidate(name.product, name.platform, name.start, name.stop, partial(OpenStore, root))]
    elif is_output := not root.stat() and bool((root / STATE).children() or next(list_stores(root), None)):
        names = list(list_stores(root, [request.product] if request.product else None)) or list(list_stores(root))
        partitions = {name.stem: name for name in names}.values()
        found = [
            Candidate(n.product, n.platform, n.start, n.stop, partial(OpenStore, root / n.path)) for n in partitions
        ]
    else:
        found = list(_from_raw(request))
    if not found:
        raise UsageError(f"{request.location} holds no whole observation; `satarc inspect` says what is in a file")
    for kind in ("product", "platform"):
        if getattr(request, kind) is not None:
            [asked] = request.choose(kind, (getattr(one, kind) for one in found))
            found = [one for one in found if getattr(one, kind) == asked]
    found = _in_span(request, sorted(found, key=lambda one: one.start))
    found = _narrowed(found, "product", _best_product(found), notes)
    found = _narrowed(found, "platform", found[-1].platform, notes)
    if is_output and request.span == ALL_TIME:
        found = [one for one in found if one.start >= found[-1].stop - DAY]
    return found, notes


def _narrowed(found: Sequence[Candidate], kind: str, chosen: str, notes: list[str]) -> list[Candidate]:
    if others := sorted({getattr(one, kind) for one in found} - {chosen}):
        notes.append(f"This is {chosen}; --{kind} also takes {', '.join(others)}.")
    return [one for one in found if getattr(one, kind) == chosen]


def _in_span(request: Request, found: Sequence[Candidate]) -> list[Candidate]:
    if within := [one for one in found if request.covers(one.start, one.stop, one.product)]:
        return within
    ends = f"{iso(found[0].start)[:16]} to {iso(found[-1].stop)[:16]}"
    raise UsageError(f"{request.location} has no {request.product or 'data'} at that time; it has some from {ends}")


def _best_product(found: Sequence[Candidate]) -> str:
    """Among images, prefer those with cold cloud drawn white: the infrared shows something by night as well."""
    known = registry.products()

    def rank(name: str) -> tuple[int, bool]:
        return appeal(name), name in known and getattr(known[name].quicklook, "colours", "") == "gray_r"

    return max(sorted({one.product for one in found}), key=rank)


def _from_raw(request: Request) -> Iterator[Candidate]:
    entries = convert_temporary.examine_files(request.location, None)
    pieces = [piece for entry in entries for piece in entry.index.pieces]
    named = [piece.product for piece in pieces if piece.product == request.product][:1]
    platform = None if all(piece.platform for piece in pieces) else request.platform
    folder = convert_temporary.Folder()

    def build(task: BuildTask) -> OpenStore:
        return OpenStore(convert_temporary.build_alone(task, folder.path / task.stem).path, folder)

    for task in convert_temporary.plan_alone(entries, products=named, platform=platform):
        part = task.partition
        yield Candidate(part.product.name, part.platform, part.start, part.stop, partial(build, task))
