"""Writing a made-up archive, from each reader's samples."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from satarc.pipeline.errors import UsageError, unknown
from satarc.pipeline.registry import make_readers
from satarc.readers.contract import SampleFile, SampleSize


def write_samples(folder: Path, size: SampleSize = "small", formats: Sequence[str] = ()) -> Iterator[Path]:
    """Write `folder/<format>/<file>`, yielding each path when it is whole."""
    readers = make_readers()
    for name in set(formats) - readers.keys():
        raise UsageError(unknown("format", name, readers))
    for name in formats or readers:
        yield from write_each(folder / name, readers[name].sample(size))


def write_each(folder: Path, files: Iterable[SampleFile]) -> Iterator[Path]:
    for file in files:
        path = folder / file.name
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("wb") as output:
                output.writelines(file.content)
        except OSError as error:
            raise UsageError(f"{path}: cannot write the sample: {error.strerror}") from None
        yield path
