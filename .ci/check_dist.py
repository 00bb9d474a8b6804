"""Check that the sdist and the wheel in a folder hold each source file exactly once, and no other.

This catches a data file that `package-data` misses, a file packed again through the links in `satarc/`, and anything
left over from an earlier build.
"""

import sys
import tarfile
import zipfile
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]
LAYERS = ("flows", "pipeline", "readers", "writers")
SDIST_EXTRAS = ("LICENSE", "MANIFEST.in", "PKG-INFO", "README.md", "pyproject.toml", "setup.cfg")


def source_files() -> list[str]:
    paths = [*ROOT.glob("satarc/*"), *(path for layer in LAYERS for path in (ROOT / layer).rglob("*"))]
    files = [path for path in paths if path.is_file() and path.suffix != ".pyc" and not path.name.startswith(".")]
    return [path.relative_to(ROOT).as_posix() for path in files]


def differences(archive: Path, names: list[str], expected: list[str]) -> list[str]:
    held, wanted = Counter(name for name in names if "-info/" not in name), Counter(expected)
    return [
        *(f"{archive.name} lacks {name}" for name in wanted - held),
        *(f"{archive.name} has an extra {name}" for name in held - wanted),
    ]


def check(folder: Path) -> list[str]:
    [sdist], [wheel], sources = folder.glob("*.tar.gz"), folder.glob("*.whl"), source_files()
    with tarfile.open(sdist) as tar, zipfile.ZipFile(wheel) as zipped:
        in_sdist = [member.name.partition("/")[2] for member in tar if not member.isdir()]
        in_wheel = zipped.namelist()
    installed = [f"satarc/{name.removeprefix('satarc/')}" for name in sources]
    return differences(sdist, in_sdist, [*sources, *SDIST_EXTRAS]) + differences(wheel, in_wheel, installed)


if __name__ == "__main__":
    sys.exit("\n".join(check(Path(sys.argv[1]))) or 0)
