"""JPSS Raw Data Records and bare packet files: CERES, the spacecraft diary, and the packets of anything else."""

from satarc.readers.rdr.reader import RdrReader

READER = RdrReader
