"""Compile the JPEG 2000 kernels for this machine now, rather than during the first large job."""

import fcntl
import os
import sys
import traceback
from pathlib import Path

import numpy as np

from satarc.readers.grb.jpeg2000 import batch, cache, codestream
from satarc.readers.grb.jpeg2000.machine_code import Kernels, Target, host_target, is_installed, target_machine


def build(target: Target, path: Path) -> None:
    """The caller holds the lock. It needs a process of its own, since numba reads its settings when it is imported."""
    if cache.read(path.name):
        return
    for name in [name for name in os.environ if name.startswith("NUMBA_")]:
        del os.environ[name]
    os.environ.update(NUMBA_CPU_NAME=target.cpu, NUMBA_CPU_FEATURES=target.features)
    try:
        from satarc.readers.grb.jpeg2000.kernels.entries import linked_module

        machine = target_machine(target)
        code = machine.emit_object(linked_module(machine))
        _try_out(Kernels.from_object_file(code, target))
    except Exception:
        path.with_suffix(".failed").write_text(traceback.format_exc())
        raise
    cache.write(path, code)
    path.with_suffix(".failed").unlink(missing_ok=True)


def _try_out(kernels: Kernels) -> None:
    """Another compiler or processor than those tested must prove itself, on enough code-blocks to use every lane."""
    import imagecodecs

    noise = np.random.default_rng(0).integers(0, 1 << 16, (150, 203), np.uint16)
    images = [noise >> bits for bits in range(0, 16, 3)] + [noise * (noise % 50 == 0)]
    encoded = (bytes(imagecodecs.jpeg2k_encode(image, codecformat="j2k", reversible=True)) for image in images)
    decoded = batch.decode(kernels, [parsed for data in encoded if (parsed := codestream.parse(data))])
    if not all(ours is not None and np.array_equal(ours, image) for ours, image in zip(decoded, images, strict=True)):
        raise RuntimeError("the compiled JPEG 2000 kernels decode wrongly, so they are not used")


def main() -> str | None:
    """Return what went wrong, if anything."""
    if not is_installed():
        return 'the JPEG 2000 kernels need numba; install satarc with the extra "fast"'
    if not (target := host_target()):
        print("This processor has neither AVX2 nor NEON, so OpenJPEG decodes faster on it and nothing is compiled.")
        return None
    if not (folder := cache.writable_folder()):
        return "no folder can hold the JPEG 2000 kernels; set SATARC_CACHE_DIR to one that only you can write to"
    path = folder / cache.name_for(target)
    with path.with_suffix(".lock").open("ab") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        build(target, path)
    return None


if __name__ == "__main__":
    sys.exit(main())
