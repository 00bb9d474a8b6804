"""Telling an HDF5 file, which a netCDF-4 file is too."""

SIGNATURE = b"\x89HDF\r\n\x1a\n"
SUPERBLOCK_OFFSETS = (0, *(512 << power for power in range(20)))
"""A user block may come first."""


def has_signature(head: bytes) -> bool:
    return any(head.startswith(SIGNATURE, offset) for offset in SUPERBLOCK_OFFSETS)
