"""The layers that numba compiles. Only the process that builds the machine code imports them."""
