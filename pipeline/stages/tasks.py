"""What the plan hands to the later stages."""

import pickle
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from tempfile import TemporaryFile
from typing import Any, Literal, Self

from satarc.pipeline.merging.stores import Successors
from satarc.pipeline.output.provenance import Recipe
from satarc.pipeline.output.published import PublishedStore
from satarc.pipeline.output.run_scope import FormatDay
from satarc.pipeline.stages.unpack import SourceAddress
from satarc.readers.contract import Partition, Reader
from satarc.writers.store_layout import StoreLayout

Suffixes = frozenset[str]


@dataclass(frozen=True, kw_only=True)
class BuildTask:
    """A partition to decode."""

    stem: str
    suffixes: Suffixes
    reason: str
    reader: Reader
    partition: Partition
    recipe: Recipe
    routes: tuple[SourceAddress, ...]
    layout: StoreLayout
    reusable: tuple[str, ...] = ()
    """The published stores whose tiles or records it may take over."""
    grown: Mapping[str, str] = field(default_factory=dict)
    """The digest of each source that has grown, by the digest that it had."""
    is_addition: bool = False
    """Whether it is to be merged with a published store."""

    @property
    def source_bytes(self) -> int:
        return sum(file.size for file in self.partition.files)


@dataclass(frozen=True, kw_only=True)
class PeriodTask:
    """All that changes among the stores of one product and period. The guard allows it as a whole or not at all."""

    published: tuple[PublishedStore, ...]
    builds: tuple[BuildTask, ...] = ()
    obsolete: tuple[str, ...] = ()
    """The stores that go, unless a new one takes their path."""
    superseded: Mapping[str, str] = field(default_factory=dict)
    """The stores that go once they stand in another form, each with the path of that."""
    irreplaceable: Mapping[str, Suffixes] = field(default_factory=dict)
    """By stem, with the formats that they are to have: the stores that are copied, or that the builds are added to."""
    layout_choices: Mapping[str, bool] = field(default_factory=dict)
    """What the run asks of those stores."""
    to_derive: Mapping[str, frozenset[str]] = field(default_factory=dict)
    """By stem: the names of `--derive` that some of those stores still lack."""
    options: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """The run's options, for deriving them."""
    successors: Successors = Successors()  # noqa: RUF009 (immutable)
    missing: Mapping[str, str] = field(default_factory=dict)
    """The name of each source of the stores that is not available, by its digest."""
    rewritten: frozenset[str] = frozenset()
    """The digests of those among them whose files were written anew, rather than deleted."""
    may_shrink: bool = False
    fallback: "PeriodTask | None" = None
    """What to do instead, if the guard refuses."""

    @property
    def may_lose_data(self) -> bool:
        """Whether only building its stores can show that the guard allows it."""
        return bool(self.missing and (self.builds or self.obsolete or self.to_derive))

    @property
    def subject(self) -> str:
        """The store that stands for the period in messages."""
        return min([*(build.stem for build in self.builds), *(store.name.stem for store in self.published)])


@dataclass(frozen=True)
class PlanDecision:
    """A partition or a store for which there is no work to do."""

    kind: Literal["unchanged", "postponed", "refused"]
    subject: str
    reason: str = ""


class TaskQueue:
    """The plan waits on disk, so that the driver's memory does not grow with the archive."""

    def __init__(self) -> None:
        self._file = TemporaryFile()  # noqa: SIM115 (closed in __exit__)
        self.days: set[FormatDay] = set()
        self.count = 0
        self.product_bytes: Counter[tuple[str, str]] = Counter()
        """Of sources, by the names of the format and the product."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._file.close()

    def add(self, day: FormatDay, task: PeriodTask) -> None:
        pickle.dump(task, self._file)
        self.days.add(day)
        self.count += 1
        for own in task.builds:
            self.product_bytes[own.reader.name, own.partition.product.name] += own.source_bytes

    def __iter__(self) -> Iterator[PeriodTask]:
        self._file.seek(0)
        return (pickle.load(self._file) for _ in range(self.count))
