"""The kernels as C functions, and those as an object file that runs without numba.

Each function takes the addresses of its arrays and their lengths; `machine_code.Kernels` is the other side. It returns
0 only if numba's bounds checks are on (NUMBA_BOUNDSCHECK=1) and one has failed, since numba prints the error then.
"""

from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from numba.core import types
from numba.np.numpy_support import carray

from satarc.readers.grb.jpeg2000.kernels import code_blocks, packets, wavelet
from satarc.readers.grb.jpeg2000.machine_code import DECLINED, DONE
from satarc.readers.grb.jpeg2000.subbands import CODE_BLOCK, SUBBAND
from satarc.readers.grb.jpeg2000.workspace import WORKSPACE

_SIGNATURE = types.int64(types.CPointer(types.voidptr), types.CPointer(types.int64))
_ALWAYS_AVAILABLE = ("llvm.", "memset", "memcpy", "memmove")


def read_packets(at: Any, size: Any) -> int:
    data, subbands = carray(at[0], size[0], np.uint8), carray(at[1], size[1], SUBBAND)
    blocks, scratch = carray(at[2], size[2], CODE_BLOCK), carray(at[3], size[3], np.int64)
    return DONE if packets.read_packets(data, subbands, blocks, scratch[:4], scratch[4:]) else DECLINED


def decode_blocks(at: Any, size: Any) -> int:
    data, blocks = carray(at[0], size[0], np.uint8), carray(at[1], size[1], CODE_BLOCK)
    code_blocks.decode_blocks(data, blocks, carray(at[2], size[2], WORKSPACE)[0], carray(at[3], size[3], np.int32))
    return DONE


def synthesise(at: Any, size: Any) -> int:
    image, spare = carray(at[0], size[0], np.int32), carray(at[1], size[1], np.int32)
    pixels, header = carray(at[2], size[2], np.uint16), carray(at[3], size[3], np.int64)
    wavelet.synthesise(image, spare, pixels, header[0], header[1], header[2], header[3])
    return DONE


def compile_functions() -> dict[str, Any]:
    """Compile for the processor that NUMBA_CPU_NAME and NUMBA_CPU_FEATURES describe."""
    functions = read_packets, decode_blocks, synthesise
    return {function.__name__: numba.cfunc(_SIGNATURE)(function) for function in functions}


def linked_module(machine: Any) -> Any:
    """Return the functions in one LLVM module, without the error handling that would tie them to numba's library."""
    functions = compile_functions()
    module, *others = (llvm.parse_assembly(function.inspect_llvm()) for function in functions.values())
    for other in others:
        module.link_in(other)
    for name, function in functions.items():
        module.get_function(function.native_name).name = name
    # Once LLVM knows all the callers and callees, it sees that no kernel raises.
    for symbol in (*module.functions, *module.global_variables):
        if not symbol.is_declaration and symbol.name not in functions:
            symbol.linkage = "internal"
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=2))
    builder.getModulePassManager().run(module, builder)
    needed = [symbol.name for symbol in (*module.functions, *module.global_variables) if symbol.is_declaration]
    if missing := [name for name in needed if not name.startswith(_ALWAYS_AVAILABLE)]:
        raise RuntimeError(f"numba {numba.__version__} made kernels that need {', '.join(missing)}")
    return module
