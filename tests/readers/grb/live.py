"""Converting an archive again and again as it changes, and seeing what each run costs."""

from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

from satarc.pipeline.config.loading import validated
from satarc.pipeline.convert import convert
from satarc.readers.grb.decode import metadata, tiles
from tests.outputs import published_bytes

WAITING = {"scene_wait_seconds": 1800}


class Station:
    def __init__(self, folder, **settings):
        self.archive, self.out, self.settings = Path(folder, "archive"), Path(folder, "out"), settings
        self.archive.mkdir(parents=True)

    def _convert(self, out, settings):
        return convert(validated({"sources": [self.archive], "out": out, "workers": 1} | self.settings | settings))

    def receive(self, files, **settings):
        """Write files, given as {name: bytes}, and convert the archive."""
        for name, data in files.items():
            (self.archive / name).parent.mkdir(exist_ok=True)
            (self.archive / name).write_bytes(data)
        summary = self._convert(self.out, settings)
        assert (summary.failed, summary.exit_status) == ([], 0), summary.failed
        return summary

    def delete(self, *names):
        for name in names:
            (self.archive / name).unlink()

    def assert_is_as_fresh(self, **settings):
        with TemporaryDirectory() as fresh:
            self._convert(fresh, settings)
            ours, theirs = published_bytes(self.out), published_bytes(fresh)
        assert ours == theirs != {}, sorted({path for path, _ in ours.items() ^ theirs.items()})


class Work:
    """Counts what is decoded, from its making until the end of the test."""

    def __init__(self, monkeypatch):
        self.tiles, self.reread, self.positions = [], Counter(), 0
        decode_tile, position_tile, reread = tiles.decode_tile, tiles.position_tile, metadata.reread

        def counted_tile(sent_scene, grid, region, *rest):
            self.tiles.append((sent_scene.time, region))
            return decode_tile(sent_scene, grid, region, *rest)

        def counted_positions(*arguments):
            self.positions += 1
            return position_tile(*arguments)

        def counted_reread(part):
            self.reread[part.piece.product, part.piece.detail["time"]] += 1
            return reread(part)

        monkeypatch.setattr(tiles, "decode_tile", counted_tile)
        monkeypatch.setattr(tiles, "position_tile", counted_positions)
        monkeypatch.setattr(metadata, "reread", counted_reread)

    def clear(self):
        self.tiles, self.reread, self.positions = [], Counter(), 0

    @property
    def scenes(self):
        return sorted({time for time, _ in self.tiles})


def noise(summary):
    """All that a quiet run must not have."""
    return [*summary.warnings, *summary.damage, *summary.removed]


def cut_at(data, *offsets):
    """Return a stream as files whose names are in order."""
    edges = [0, *sorted(offsets), len(data)]
    return {f"{number:02}.grb": data[edges[number] : edges[number + 1]] for number in range(len(edges) - 1)}
