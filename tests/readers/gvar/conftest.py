from itertools import count

import pytest

from tests.readers.gvar.captures import Converted


@pytest.fixture
def convert(tmp_path):
    """Convert files with these contents, named in order, into a fresh output."""
    runs = count()

    def run(*contents, names=None, **settings):
        folder = tmp_path / str(next(runs))
        (folder / "in").mkdir(parents=True)
        for number, content in enumerate(contents):
            data = content if isinstance(content, bytes) else b"".join(content)
            (folder / "in" / (names[number] if names else f"capture.{number}")).write_bytes(data)
        return Converted(folder / "in", folder / "out", **settings)

    return run
