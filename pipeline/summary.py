"""What a run tells its user."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import Any

from satarc.readers.contract import Damage


@dataclass(frozen=True)
class Notice:
    """One thing to say about one file or store."""

    subject: str
    message: str
    detail: str = ""
    """The traceback, if the fault is satarc's own."""

    def __str__(self) -> str:
        return f"{self.subject}: {self.message}"


@dataclass(kw_only=True)
class Summary:
    """The outcome of a conversion. Stores are named by their paths within `out`."""

    out: str
    dry_run: bool = False
    files: int = 0
    """Files found."""
    recognised: int = 0
    """Files, and members of bundles, of a known format."""
    indexed: int = 0
    """Files that had to be read, being new or changed."""
    unchanged: int = 0
    """Partitions that were up to date."""
    written: list[Notice] = field(default_factory=list)
    """Stores published, each with the reason; in a dry run, those that would be."""
    removed: list[Notice] = field(default_factory=list)
    gone: list[Notice] = field(default_factory=list)
    """Converted files that have been deleted since the last run. Each is told of once."""
    skipped: list[Notice] = field(default_factory=list)
    waiting: list[Notice] = field(default_factory=list)
    """Files that are still being written, and the stores that wait for them."""
    damage: list[Notice] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)
    failed: list[Notice] = field(default_factory=list)
    known_failures: list[Notice] = field(default_factory=list)
    """With `fail_on="new"`, those of `failed` that an earlier such run has reported."""
    estimated_bytes: int = 0
    estimated_files: int = 0
    """In a dry run, roughly what `written` would come to. Folders count as files."""
    seconds: float = 0.0
    was_converted: bool = False
    """Whether the sources held files that were converted and then deleted, so that finding none is no failure."""

    @property
    def exit_status(self) -> int:
        """0 if all was done, or only known failures remain; 1 if something else failed or nothing was recognised."""
        if self.failed:
            return int(not set(self.failed) <= set(self.known_failures))
        return int(not (self.recognised or self.waiting or self.was_converted))

    def as_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        return asdict(self) | {"exit_status": self.exit_status}


def describe_damage(damage: list[Damage]) -> str:
    first, lost = damage[0], sum(item.size for item in damage)
    others = f", and {len(damage) - 1:,} more" if len(damage) > 1 else ""
    return f"at byte {first.offset:,}: {first.reason}{others}" + (f" ({lost:,} bytes lost)" if lost else "")


def name_some(names: Iterable[str], most: int = 3) -> str:
    """List the first few names in order, and count the rest."""
    listed = sorted(names)
    return ", ".join(listed[:most]) + (f" and {len(listed) - most:,} more" if len(listed) > most else "")


def amount(size: float) -> str:
    power = min((len(str(int(size))) - 1) // 3, 4)
    return f"{size / 1000**power:.{1 if power else 0}f} {('B', 'kB', 'MB', 'GB', 'TB')[power]}"


def count(number: int, noun: str) -> str:
    """Give a number with its noun, in the plural where it needs one."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
