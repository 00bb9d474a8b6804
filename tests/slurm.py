"""A real SLURM of one node, on loopback. It needs Debian's slurm-wlm and munge, but not their system services."""

import getpass
import os
import shutil
import socket
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.processes import free_port, running, wait_for

PATH = f"{os.environ['PATH']}{os.pathsep}/usr/sbin"
PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch")

CONFIGURATION = """
ClusterName=tests
SlurmctldHost={host}({address})
SlurmctldPort={controller_port}
SlurmdPort={node_port}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=2
NodeName=localhost NodeAddr={address} CPUs=8 RealMemory=20000
PartitionName=batch Nodes=ALL Default=YES MaxTime=120 State=UP
"""


def is_installed():
    return all(shutil.which(program, path=PATH) for program in PROGRAMS)


class Slurm:
    def __init__(self, configuration):
        self.environment = {"SLURM_CONF": str(configuration)}
        self.daemons = []

    def __call__(self, *words):
        done = subprocess.run(words, env=os.environ | self.environment, capture_output=True, text=True, timeout=60)
        return done.stdout

    def jobs(self, states="PENDING,CONFIGURING,RUNNING,COMPLETING"):
        """Give the state of each job by its id."""
        lines = self("squeue", "--noheader", f"--states={states}", "--format=%i %T", "--sort=i").splitlines()
        return dict(map(str.split, lines))

    def cancel_all(self):
        if jobs := self.jobs():
            self("scancel", *jobs)
            wait_for(lambda: not self.jobs(), 60)


@contextmanager
def real_slurm():
    with ExitStack() as stack:
        # The path of a socket must be short.
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="slurm-")))
        for name in ("state", "spool"):
            (folder / name).mkdir()
        ports = {"controller_port": free_port(), "node_port": free_port()}
        names = {"host": socket.gethostname().partition(".")[0], "user": getpass.getuser(), "folder": folder}
        # SLURM listens either everywhere or at the address of the host's name, which Debian puts on loopback.
        names["address"] = socket.gethostbyname(socket.gethostname())
        (folder / "slurm.conf").write_text(CONFIGURATION.format(**ports, **names))
        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "munge.key").chmod(0o600)
        slurm = Slurm(folder / "slurm.conf")

        def start(program, *words):
            path, environment = shutil.which(program, path=PATH), os.environ | slurm.environment
            slurm.daemons.append(stack.enter_context(running(path, *words, log=folder / "log", env=environment)))

        files = {"key-file": "munge.key", "socket": "munge.socket", "pid-file": "munge.pid", "seed-file": "munge.seed"}
        start("munged", "--foreground", "--force", *(f"--{flag}={folder / name}" for flag, name in files.items()))
        wait_for((folder / "munge.socket").exists, 60)
        start("slurmctld", "-D")
        start("slurmd", "-D", "-N", "localhost")

        def is_ready():
            assert all(daemon.poll() is None for daemon in slurm.daemons), (folder / "log").read_text()
            return slurm("sinfo", "--noheader", "--format=%T").strip() == "idle"

        wait_for(is_ready, 60)
        stack.callback(slurm.cancel_all)
        yield slurm
