"""POES and MetOp Space Environment Monitor (SEM-2) level-1b files."""

from satarc.readers.sem2.reader import Sem2Reader

READER = Sem2Reader
