"""Calling the compiled kernels. This is the border at which every array is checked against what a kernel assumes."""

import ctypes
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from satarc.readers.grb.jpeg2000.codestream import MainHeader
from satarc.readers.grb.jpeg2000.subbands import MAX_PLANES, SIDE, Table, divide
from satarc.readers.grb.jpeg2000.workspace import allocate

DONE, DECLINED = 1, 2

_FUNCTION = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p)
"""ctypes releases the GIL during such a call."""


class Target(NamedTuple):
    """A kind of processor, in LLVM's words."""

    cpu: str
    features: str


AVX512 = Target("x86-64-v4", "+avx2,+avx512f,+avx512bw,+avx512cd,+avx512dq,+avx512vl,+avx512vbmi,+avx512vbmi2")
AVX2 = Target("haswell", "+avx2,+bmi,+bmi2,+fma,+lzcnt,+movbe")
NEON = Target("generic", "+neon")
GENERIC = Target("generic", "")


def is_installed() -> bool:
    """Say whether the extra "fast" is installed, without importing it."""
    return bool(find_spec("numba") and find_spec("llvmlite"))


@cache
def host_target() -> Target | None:
    """Return the best that this processor can run, or None if that is `GENERIC`, which is slower than OpenJPEG."""
    import llvmlite.binding as llvm

    if llvm.get_process_triple().startswith(("aarch64-", "arm64-")):
        return NEON
    offered = set(llvm.get_host_cpu_features().flatten().split(","))
    return next((target for target in (AVX512, AVX2) if offered.issuperset(target.features.split(","))), None)


def target_machine(target: Target) -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(*target, opt=3, jit=True)


class Kernels:
    """The kernels keep no state, so any number of threads may share them."""

    def __init__(self, address_of: Callable[[str], int]) -> None:
        self._address_of = address_of  # This also keeps alive whatever owns the machine code.
        names = "read_packets", "decode_blocks", "synthesise"
        self._functions = {name: _FUNCTION(address_of(name)) for name in names}

    @classmethod
    def from_object_file(cls, code: bytes, target: Target) -> "Kernels":
        import llvmlite.binding as llvm

        engine = llvm.create_mcjit_compiler(llvm.parse_assembly("", llvm.create_context()), target_machine(target))
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        return cls(engine.get_function_address)

    def _call(self, name: str, *arrays: NDArray[Any]) -> bool:
        if not all(array.flags.c_contiguous for array in arrays):
            raise ValueError(f"the JPEG 2000 kernel {name} needs contiguous arrays")
        addresses = (ctypes.c_void_p * len(arrays))(*(array.ctypes.data for array in arrays))
        sizes = (ctypes.c_int64 * len(arrays))(*(array.size for array in arrays))
        if not (outcome := self._functions[name](addresses, sizes)):
            raise IndexError(f"the JPEG 2000 kernel {name} failed a bounds check")
        return bool(outcome == DONE)

    def read_packets(self, header: MainHeader, packets: memoryview) -> Table | None:
        """Return an image's code-blocks, or None if its packets are doubtful."""
        subbands, template = divide(header)
        blocks, scratch = template.copy(), np.zeros(4 + 20 * len(template), np.int64)
        return (
            blocks if self._call("read_packets", np.frombuffer(packets, np.uint8), subbands, blocks, scratch) else None
        )

    def decode_blocks(self, data: bytes, blocks: Table, size: int) -> NDArray[np.int32]:
        """Return `size` coefficients, of which those outside the code-blocks are zero."""
        end = blocks["corner"] + (blocks["rows"] - 1) * blocks["stride"] + blocks["columns"]
        limits = {"rows": SIDE, "columns": SIDE, "planes": MAX_PLANES, "start": len(data), "stop": len(data)}
        limits |= {"corner": size, "stride": size}
        if (end > size).any() or any(((blocks[name] < 0) | (blocks[name] > top)).any() for name, top in limits.items()):
            raise ValueError("a JPEG 2000 code-block lies outside its bytes or its image")
        coefficients = np.zeros(size, np.int32)
        self._call("decode_blocks", np.frombuffer(data, np.uint8), blocks, allocate(), coefficients)
        return coefficients

    def synthesise(self, header: MainHeader, coefficients: NDArray[np.int32]) -> NDArray[Any]:
        """Return an image's pixels. Its coefficients are overwritten."""
        image = coefficients.reshape(header.rows, header.columns)
        pixels = np.empty(image.shape, np.uint16)
        numbers = np.array([header.columns, header.levels, header.depth, header.signed], np.int64)
        self._call("synthesise", image, np.empty_like(image), pixels, numbers)
        return pixels.view(header.dtype) if header.depth > 8 else pixels.astype(header.dtype)
