"""What a format gives the pipeline. `docs/architecture.md` shows how the parts fit.

Every method of a reader is a pure function of the sources' names and bytes and of the reader's options.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict

from satarc.readers.quicklook import Quicklook
from satarc.readers.source import Source

if TYPE_CHECKING:
    import xarray as xr
    from numpy.typing import NDArray

    from satarc.readers.derivation import DerivationInput, StoreDerivation
    from satarc.readers.export import Exporter, StoredValues

UNKNOWN_PLATFORM = "unknown"

Evidence = Literal["real files", "built files", "spec only"]
SampleSize = Literal["small", "medium", "large"]


class Skipped(Exception):
    """From `recognise`: the file is of a kind that this reader knows but does not convert. Say which, and why."""


class BadInput(Exception):
    """A recognised file, or a partition, cannot be converted at all. Say where, why, and what to do."""


@dataclass(frozen=True, kw_only=True)
class Product:
    name: str
    title: str
    summary: str
    instrument: str
    period: int
    """The length of a partition: `times.DAY` or `times.HOUR`."""
    version: int
    """Raise it whenever the same sources would give other values, names or attributes."""
    evidence: Evidence
    evidence_note: str
    """What was checked against what, and what was not."""
    derivable: tuple[str, ...] = ()
    """The names of `--derive` that change this product."""
    options: tuple[str, ...] = ()
    """The reader's options that change this product."""
    on_request: bool = False
    """Built only when `--product` names it."""
    quicklook: Quicklook | Literal["guess", "none"] = field(default="guess", compare=False)
    """The picture in a report. "guess" chooses one from the CF attributes; "none" suits tables and raw packets."""
    spill: int = 0
    """How far outside its period a store's records may lie, in microseconds."""
    scene_dimension: str = "time"
    """The dimension that has a record for each of `Reader.scenes`. Along it, a time names one record."""
    has_exact_copies: bool = False
    """Whether a record along `time` that shares its time with another, but not all its values, is no copy of it."""
    appendable: bool = False
    """Whether decoding some scenes and then the later ones gives the same records as decoding them together.

    The warnings must then be those of either, and the attributes of the Dataset and of the variables that describe
    scenes those on which both agree. What does not add up in that way belongs in `Reader.remarks`.
    """
    bitshuffle: bool = False
    """Whether its int16 images compress better when their bits are shuffled, and not only their bytes."""
    exporter: Callable[[StoredValues], Exporter] | None = field(default=None, compare=False)
    """For `satarc export`, if the agency's own files can be rebuilt from a store. It must pickle."""


@dataclass(frozen=True, order=True)
class Damage:
    offset: int
    size: int
    """The bytes lost, from `offset` on. It is 0 where the bytes were kept and flagged, or never arrived."""
    reason: str
    end: Literal["", "head", "tail"] = ""
    """Marks a unit that is incomplete only because the file starts or ends in it; a neighbour may complete that."""


@dataclass(frozen=True)
class Piece:
    """Some of one product within one source. Keep pieces few: one a scene or period, never one a record."""

    product: str
    platform: str | None
    """None if the content does not say."""
    start: int
    stop: int
    """The instants of the first and last observation."""
    variant: str = ""
    """Lower-case letters, digits and hyphens. Pieces that differ here go to sibling stores."""
    detail: Mapping[str, Any] = field(default_factory=dict)
    """Whatever `decode` needs to find the data again. It travels as JSON."""


@dataclass(frozen=True, kw_only=True)
class Index:
    """What lies where in a source. `decoded`, `filler`, `duplicate` and the damage add up to the source's size."""

    pieces: Sequence[Piece] = ()
    decoded: int = 0
    """The bytes that were understood, with their headers and framing."""
    filler: int = 0
    duplicate: int = 0
    damage: Sequence[Damage] = ()
    facts: Mapping[str, Any] = field(default_factory=dict)
    """About the source as a whole, as JSON. `inspect` prints them, and `decode` gets them back."""
    ends: tuple[int, int] | None = None
    """For a stream that may be cut into files: when its first and last whole units were sent."""
    is_self_contained: bool = False
    """For a `Bridge`: its own ends cut nothing that it answers for, so it need not reach into any further files."""
    checkpoint: str = ""
    """What `Reader.resume` needs besides the rest of the index. The catalog keeps it, so it must be small."""


@dataclass(frozen=True)
class Part:
    """A piece, with the source that it lies in."""

    source: Source
    form: str
    facts: Mapping[str, Any]
    piece: Piece
    fallback_platform: str = UNKNOWN_PLATFORM
    """What `--platform` said when the source was last scanned."""

    @property
    def platform(self) -> str:
        return self.piece.platform or self.fallback_platform


@dataclass(frozen=True)
class Partition:
    """Everything that one store is made from."""

    product: Product
    platform: str
    start: int
    variant: str
    parts: tuple[Part, ...]

    @property
    def stop(self) -> int:
        """The first instant after the period."""
        return self.start + self.product.period

    @cached_property
    def files(self) -> tuple[Source, ...]:
        """The source files, in the order that provenance lists them: by content, so that names cannot matter."""
        by_digest = {file.digest: file for part in self.parts for file in part.source.files}
        return tuple(by_digest[digest] for digest in sorted(by_digest))

    def source_number(self, source: Source, offset: int = 0) -> int:
        """Return the value of the `source` variable for a record that starts at `offset`."""
        return self._numbers[source.locate(offset)[0].digest]

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {file.digest: number for number, file in enumerate(self.files)}


class Scene(NamedTuple):
    """What an instrument sends as one whole, over one file or several: an image, or twenty seconds of lightning."""

    time: int
    """That of its record along the product's `scene_dimension`."""
    parts: Sequence[Part]
    """Of one product."""
    is_finished: bool
    """False if more of it may be in a file that is still to come."""
    fingerprint: str = ""
    """For an appendable product: a digest of all that its records depend on. It must outlast a file's growing."""

    @property
    def product(self) -> str:
        return self.parts[0].piece.product


class TileData(NamedTuple):
    arrays: Mapping[str, NDArray[Any]]
    """By variable name. A variable that is left out stays fill."""
    damage: Sequence[tuple[Source, Damage]] = ()


class Tile(NamedTuple):
    """A region of the large variables, decoded on any worker. It covers whole chunks, and no two tiles share one."""

    origin: Mapping[str, int]
    """Where the region starts, by dimension; 0 along any other."""
    decode: Callable[[], TileData]
    """Must pickle, and pickle small: a `functools.partial` over sources and offsets."""
    fingerprint: str = ""
    """A digest of all that `decode` depends on, by content. A tile that has one is decoded once, and then reused."""


@dataclass(frozen=True)
class Decoded:
    dataset: xr.Dataset
    """As it is to be stored: counts with `_FillValue` and `scale_factor` as attributes, and times as datetime64.

    `encoding["chunks"]` sets a variable's chunks. Large variables come from `variables.tiled`.
    """
    tiles: Sequence[Tile] = ()
    assumptions: Sequence[str] = ()
    """What was taken on trust. It goes to provenance."""
    warnings: Sequence[str] = ()
    """What the operator should hear of. It goes to provenance and to the run's summary."""
    damage: Sequence[tuple[Source, Damage]] = ()
    """What the index could not see."""
    duplicates: int = 0
    """How many observations were dropped as second copies."""


class Remarks(NamedTuple):
    """Global attributes and warnings, besides those of `Decoded`."""

    attrs: Mapping[str, Any] = {}
    warnings: Sequence[str] = ()


class Footprint(NamedTuple):
    """Roughly what a store will hold."""

    bytes: float
    """Of its compressed values."""
    variables: int


class SampleFile(NamedTuple):
    name: str
    content: Iterable[bytes]


class Options(BaseModel):
    """A reader's own settings: the table `[options.<format>]`. Describe each field; the docs are made from that.

    A field with `exclude=True` cannot change any result, so it enters no index key, fingerprint or provenance.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")


class Reader(ABC):
    """One format. Its package names the class `READER`, and imports slow libraries only where they are used."""

    name: ClassVar[str]
    title: ClassVar[str]
    products: ClassVar[Sequence[Product]]
    options_type: ClassVar[type[Options]] = Options
    index_version: ClassVar[int] = 1
    """Raise it whenever `recognise`, `index`, `resume` or `continues` would answer differently."""
    context: ClassVar[int] = 0
    """How far outside a day `plan` must see pieces in order to plan that day. A day at most."""
    is_asked_first: ClassVar[bool] = False
    """Private. For a format of small files that is quick to tell, where the others' searches would cost the most."""
    derivation_options: ClassVar[tuple[str, ...]] = ()
    """Private. The options that change only what `derive` gives, and so may be chosen on reading."""

    def __init__(self, options: Options | None = None) -> None:
        self.options = options or self.options_type()

    def product(self, name: str) -> Product:
        return next(product for product in self.products if product.name == name)

    @abstractmethod
    def recognise(self, source: Source, head: bytes) -> str | None:
        """Name the form in which the source holds this format, or return None. `head` is its first 256 kB."""

    @abstractmethod
    def index(self, source: Source, form: str) -> Index:
        """Pass over the source once, in bounded memory, decoding no more than it takes to place the pieces."""

    def resume(self, source: Source, form: str, earlier: Index) -> Index | None:
        """Give exactly what `index` would for a source that has grown, or None to have it indexed whole.

        `earlier` has a checkpoint, and is the index of bytes that the source has been shown to begin with. It has been
        through JSON, and its damage is sorted.
        """
        return None

    def plan(self, parts: Sequence[Part]) -> Iterable[Partition]:
        """Group the parts of one day, and of `context` around it. Partitions of other days are ignored.

        Override this where pieces depend on each other, as an image on its metadata. It must not read a source.
        """
        groups: dict[tuple[str, str, int, str], list[Part]] = defaultdict(list)
        periods = {product.name: product.period for product in self.products}
        for part in parts:
            piece, period = part.piece, periods[part.piece.product]
            for start in range(piece.start // period * period, piece.stop + 1, period):
                groups[piece.product, part.platform, start, piece.variant].append(part)
        for (product, platform, start, variant), members in groups.items():
            yield Partition(self.product(product), platform, start, variant, tuple(members))

    @abstractmethod
    def decode(self, partition: Partition, derive: frozenset[str]) -> Decoded:
        """Give each observation once, in time order, with a `source` variable that says where it came from."""

    def derivations(self, product: Product) -> Sequence[str]:
        """Private. List the names that `derive` takes for a product."""
        return product.derivable

    def derive(self, store: DerivationInput, name: str) -> StoreDerivation | None:
        """Private. Give from a published store what `decode` adds for a name, or None if that is nothing.

        Raise `BadInput` if the result might differ in any way. Its message completes "it cannot be derived, as ...".
        """
        raise BadInput("its format derives only from raw files")

    def footprint(self, partition: Partition, derive: frozenset[str], source_bytes: int) -> Footprint:
        """Estimate a store for `--dry-run`. Like `plan`, it must not read a source.

        `source_bytes` is the size of those of its files that no other store of the product has been given.
        """
        return Footprint(source_bytes, variables=40)

    def remarks(self, partition: Partition) -> Remarks:
        """Say what the index alone shows of a partition as a whole. Like `plan`, it must not read a source.

        This is asked of all of a store's parts, even when only its last scenes are decoded.
        """
        return Remarks()

    def scenes(self, parts: Sequence[Part]) -> Iterable[Scene]:
        """Group parts into scenes, those of each product in time order. Like `plan`, it must not read a source.

        This lets a run wait for a scene that is still arriving, and leave out one that is already published. Of a
        product, either every part is in a scene or none is.
        """
        return ()

    def reach(self, form: str) -> int:
        """For a stream that may be cut into files: the bytes on each side of a cut that hold all that straddles it.

        The pipeline joins that much of consecutive files and indexes it as one more source, a `Bridge`. Of a bridge,
        `index` reports only the pieces and the damage that it `answers_for`, and no byte account. Damage that the
        files' own indexes marked as "tail" and "head" is then withdrawn. Any 320 kB of a stream must be recognised:
        smaller stubs that no reader knows are joined to the neighbours that their names suggest.
        """
        return 0

    def continues(self, source: Source, form: str) -> bool:
        """Say whether one stream runs on over every cut of a joined source. Judge by CRCs and counters."""
        return False

    def advice(self, product: str, size: int) -> str | None:
        """Say how building a product from `size` bytes of sources could be faster. Only the run's summary shows it."""
        return None

    def sample(self, size: SampleSize) -> Iterable[SampleFile]:
        """Make up files of this format: the same bytes every time. The small ones convert in about a second."""
        return ()
