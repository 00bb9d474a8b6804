"""The scenes of a day: which are still arriving, and which a published store already holds."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from satarc.pipeline.access import matching
from satarc.pipeline.access.store import OpenStore
from satarc.pipeline.output.integrity import is_storage_failure
from satarc.pipeline.output.published import PublishedStore
from satarc.readers.contract import UNKNOWN_PLATFORM, Part, Partition, Reader, Scene
from satarc.readers.times import DAY, SECOND
from satarc.writers.storage import StorageError, StoragePath


class LiveEdge:
    """Where the recordings of one day end, for each platform. What lies near that end may go on in the next file."""

    def __init__(self, reader: Reader, parts: Sequence[Part], later: int, wait_seconds: float) -> None:
        """`later` is an instant that the recordings have reached after the day and its context, or 0."""
        self._reader, self._parts, self._later, self._wait = reader, parts, later, wait_seconds * SECOND
        self._ends: dict[str, int] = {}
        for part in parts:
            self._ends[part.platform] = max(self._ends.get(part.platform, 0), part.piece.stop)

    def is_near(self, part: Part) -> bool:
        end = max(self._ends.values()) if part.platform == UNKNOWN_PLATFORM else self._ends.get(part.platform, 0)
        return max(end, self._later) - part.piece.stop < self._wait

    def unfinished_scenes(self) -> list[Scene]:
        scenes = (scene for scene in self._reader.scenes(self._parts) if not scene.is_finished)
        return [scene for scene in scenes if any(map(self.is_near, scene.parts))]


def own_scenes(reader: Reader, partition: Partition) -> list[Scene]:
    """Return a partition's scenes, without those of other products that it merely draws on."""
    return [scene for scene in reader.scenes(partition.parts) if scene.product == partition.product.name]


def without(partition: Partition, scenes: Sequence[Scene]) -> Partition:
    left_out = {id(part) for scene in scenes for part in scene.parts}
    return replace(partition, parts=tuple(part for part in partition.parts if id(part) not in left_out))


class PublishedScenes:
    def __init__(self, out: StoragePath) -> None:
        self._out = out
        self._times = cache(self._read_times)

    def clear(self) -> None:
        self._times.cache_clear()

    def _read_times(self, path: str) -> frozenset[int]:
        try:
            store = OpenStore(self._out / path)
            return frozenset(matching.record_times(store, matching.scene_dim(store)).tolist())
        except Exception as error:  # A corrupt store can make the libraries raise anything, and holds nothing for sure.
            if is_storage_failure(error):
                raise StorageError(str(error), transient=True) from error
            return frozenset()

    def has_time(self, store: PublishedStore, scene: Scene) -> bool:
        name = store.name
        is_near = name.product == scene.product and name.start - DAY <= scene.time < name.stop
        is_near = is_near and any(part.piece.stop >= name.start for part in scene.parts)
        is_own = is_near and any(part.platform == name.platform or part.piece.platform is None for part in scene.parts)
        return is_own and scene.time in self._times(name.path)

    def not_yet_in(self, stores: Sequence[PublishedStore], reader: Reader, partition: Partition) -> Partition | None:
        """Return what of a partition none of the stores was made from, or None if there is nothing.

        A store that was made from all the files of a scene, and has a record of its time, holds all there is of it.
        """
        own = [
            (store, store.contents.keys())
            for store in stores
            if store.name.platform in (partition.platform, UNKNOWN_PLATFORM) or "platform" in store.settings
        ]

        def holders(parts: Sequence[Part]) -> list[PublishedStore]:
            digests = {file.digest for part in parts for file in part.source.files}
            return [store for store, contents in own if digests <= contents]

        if not (scenes := own_scenes(reader, partition)):
            is_held = any(store.name.is_part_of(partition.variant) for store in holders(partition.parts))
            return None if is_held else partition
        held = [s for s in scenes if any(s.time in self._times(store.name.path) for store in holders(s.parts))]
        return None if len(held) == len(scenes) else without(partition, held)
