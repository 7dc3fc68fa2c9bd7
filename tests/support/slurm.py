"""A real Slurm of one node on loopback, and `paretoq run --slurm` in it as an ordinary user."""

import json
import os
import pwd
import re
import shutil
import socket
import stat
import subprocess
import sys
import sysconfig
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import psutil
import pytest

import paretoq
from tests.support import ROOT
from tests.support.servers import PATIENCE, Server, free_port, wait_for

PATH = os.pathsep.join([os.defpath, "/usr/sbin", "/usr/local/bin", "/usr/local/sbin"])
CORES = 4

MODEL = """
import os, time
from pathlib import Path
from paretoq import Model

def distances(x):
    if "SLURM_JOB_ID" in os.environ and not Path(__file__).with_name("hurry").exists():
        time.sleep(0.05)
    return [x[0] ** 2, (x[0] - 1) ** 2]

model = Model(distances, [0], [1], convex=True)
"""
PROBLEM = {"kind": "python", "model": "parabolas:model"}


def is_installed():
    return all(shutil.which(name, path=PATH) for name in ("slurmctld", "slurmd", "munged"))


def without_slurm(folder):
    """Variables under which Slurm's commands fail at once, and ask no cluster of this machine."""
    (folder / "empty.conf").touch()
    return {"SLURM_CONF": str(folder / "empty.conf")}


class Slurm(ExitStack):
    """Its partition `urgent` preempts the default one, after `grace` seconds."""

    def __init__(self, grace=0):
        super().__init__()
        self.grace, self.is_root = grace, os.geteuid() == 0
        self.user = pwd.getpwnam("nobody") if self.is_root else pwd.getpwuid(os.geteuid())

    def __enter__(self):
        with ExitStack() as undo:
            undo.push(self)
            self.folder = Path(tempfile.mkdtemp(prefix="paretoq-slurm-", dir="/tmp"))
            self.callback(shutil.rmtree, self.folder)
            self.folder.chmod(0o755)
            self.home = self.folder / "home"
            self.home.mkdir()
            os.chown(self.home, self.user.pw_uid, self.user.pw_gid)
            self.variables = {"SLURM_CONF": str(self.folder / "slurm.conf"), "PATH": PATH}
            self._start()
            self._install()
            undo.pop_all()
        return self

    def _start(self):
        folder, host, owner = self.folder, socket.gethostname().partition(".")[0], os.geteuid()
        settings = {
            "ClusterName": "paretoq",
            "SlurmctldHost": f"{host}(127.0.0.1)",
            "SlurmctldPort": free_port(),
            "SlurmdPort": free_port(),
            "CommunicationParameters": "NoCtldInAddrAny,NoInAddrAny",
            "SlurmUser": pwd.getpwuid(owner).pw_name,
            "SlurmdUser": pwd.getpwuid(owner).pw_name,
            "AuthInfo": f"socket={folder}/munge.socket",
            "StateSaveLocation": folder / "state",
            "SlurmdSpoolDir": folder / "spool",
            "SlurmctldPidFile": folder / "slurmctld.pid",
            "SlurmdPidFile": folder / "slurmd.pid",
            "ProctrackType": "proctrack/linuxproc",
            "MailProg": "/bin/true",
            "SelectType": "select/cons_tres",
            "SelectTypeParameters": "CR_Core_Memory",
            "SchedulerParameters": "batch_sched_delay=0,sched_interval=1",
            "SlurmdParameters": "config_overrides",
            "ReturnToService": 2,
            "PreemptType": "preempt/partition_prio",
            "PreemptMode": "REQUEUE",
            "NodeName": f"{host} NodeAddr=127.0.0.1 CPUs={CORES} RealMemory=64000",
        }
        lines = [f"{key}={value}" for key, value in settings.items()]
        lines.append(f"PartitionName=usual Nodes=ALL Default=YES GraceTime={self.grace}")
        lines.append("PartitionName=urgent Nodes=ALL PriorityTier=2 PreemptMode=OFF")
        (folder / "slurm.conf").write_text("\n".join([*lines, ""]))
        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "munge.key").chmod(0o600)
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        self._daemon("munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
        wait_for((folder / "munge.socket").exists, "munged")
        for name in ("state", "spool"):
            (folder / name).mkdir()
        self._daemon("slurmctld", "-D")
        self._daemon("slurmd", "-D", "-N", host)
        wait_for(lambda: "idle" in self.ask("sinfo", "--format=%T", check=False), "Slurm's node")
        self.callback(self._drain)

    def _daemon(self, *command):
        self.callback(Server(self.folder, command, env=self.variables).launch().stop)

    def _drain(self):
        """Again and again, since a job that is just being requeued may not be cancelled."""

        def are_gone():
            self.ask("scancel", f"--user={self.user.pw_uid}", check=False)
            return not self.jobs()

        wait_for(are_gone, "the last jobs to end")

    def _install(self):
        """The user may not see into root's home, so what lies there is copied."""
        for name in ("paretoq", "coordinator", "workers", "db", "examples", "deploy"):
            shutil.copytree(ROOT / name, self.folder / "source" / name, symlinks=True)
        base = self._reachable(Path(sys.base_prefix), "site-packages", "test", "include", "*.a")
        packages = self._reachable(Path(sysconfig.get_path("purelib")))
        self.python = base / "bin" / f"python{sysconfig.get_python_version()}"
        script = self.folder / "bin" / "paretoq"
        script.parent.mkdir()
        script.write_text(f'#!/bin/sh\nexec {self.python} -m paretoq "$@"\n')
        script.chmod(0o755)
        self.variables |= {
            "PATH": f"{script.parent}{os.pathsep}{PATH}",
            "HOME": str(self.home),
            "LD_LIBRARY_PATH": str(base / "lib"),
            "PYTHONPATH": f"{self.folder / 'source'}{os.pathsep}{packages}",
            "OPENBLAS_NUM_THREADS": "1",
        }

    def _reachable(self, path, *unneeded):
        def link(source, target):
            try:
                os.link(source, target)
            except OSError:
                shutil.copy2(source, target)

        folders = [path, *path.resolve().parents]
        if not self.is_root or all(each.stat().st_mode & stat.S_IXOTH for each in folders):
            return path
        ignore = shutil.ignore_patterns(*unneeded)
        return shutil.copytree(path, self.folder / path.name, True, ignore, link)

    @property
    def as_user(self):
        account = {"user": self.user.pw_uid, "group": self.user.pw_gid, "extra_groups": []}
        return {"cwd": self.home, "env": self.variables, **(account if self.is_root else {})}

    def ask(self, *command, check=True):
        done = subprocess.run(command, capture_output=True, text=True, **self.as_user)
        assert not (check and done.returncode), done.stderr
        return done.stdout + done.stderr * bool(done.returncode)

    def jobs(self, *filters):
        return self.ask("squeue", "--noheader", "--format=%A", *filters).split()

    def processes(self):
        """The command lines of all that runs for the user in this Slurm."""
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if process.environ().get("HOME") == str(self.home):
                    found.append(" ".join(process.cmdline()))
        return found


class Run(Server):
    """`paretoq run --slurm`, on a study that goes slowly until it is told to `finish`."""

    def __init__(self, slurm, jobs, sbatch="", out="out", tolerance=0.02):
        self.slurm, self.out = slurm, slurm.home / out
        (slurm.home / "parabolas.py").write_text(MODEL)
        self.tolerance, method = tolerance, {"name": "hyperbox", "tolerance": tolerance}
        (slurm.home / "study.json").write_text(json.dumps({"problem": PROBLEM, "method": method}))
        command = ["paretoq", "run", "study.json", "--slurm", jobs, "--sbatch", sbatch]
        command += ["--out", out, "--listen", "127.0.0.1"]
        super().__init__(slurm.folder, command, **slurm.as_user)
        slurm.callback(self.launch().kill)

    def said(self, job):
        with suppress(FileNotFoundError):
            return (self.out / "slurm" / f"{job}.log").read_text()
        return ""

    def working(self, count, but=()):
        """Wait until so many jobs have a worker, and return their ids."""

        def ready():
            assert self.process.poll() is None, self.log.read_text()
            jobs = set(self.slurm.jobs("--states=RUNNING")) - set(but)
            jobs = [job for job in jobs if "the worker is ready" in self.said(job)]
            return len(jobs) == count and sorted(jobs, key=int)

        return wait_for(ready, f"{count} workers", 2 * PATIENCE)

    def preempt(self):
        """Take the whole node from the workers for a moment."""
        flags = "--partition=urgent", f"--cpus-per-task={CORES}", "--mem=1G", "--output=/dev/null"
        self.slurm.ask("sbatch", *flags, "--wait", "--wrap=true")

    def check_secret(self):
        """It is in the workers' variables, and nowhere that another user could see it."""
        urls = set()
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if (variables := process.environ()).get("HOME") == str(self.slurm.home):
                    urls.add(variables.get("PARETOQ_BROKER"))
        (secret,) = re.findall(r":(\w{32,})@", " ".join(filter(None, urls)))
        visible = [*self.slurm.processes(), self.slurm.ask("scontrol", "show", "job", "--details")]
        visible += [file.read_text() for file in [self.log, *self.out.glob("slurm/*")]]
        assert secret not in " ".join(visible)

    def ended(self, code):
        """Wait for the end, see that nothing is left, and return what the command has printed."""
        assert self.process.wait(3 * PATIENCE) == code, self.log.read_text()
        assert self.slurm.jobs() == []
        wait_for(lambda: not self.slurm.processes(), "all processes to be gone", 5)
        for file in [self.log, *self.out.glob("slurm/*")]:
            assert "Traceback" not in file.read_text(), file.read_text()
        return self.log.read_text()

    def finish(self):
        (self.slurm.home / "hurry").touch()
        self.ended(0)
        result = paretoq.Result.load(self.out)
        assert (result.status, result.stats.failed_solves) == ("converged", 0)
        assert result.quality.error_bound <= self.tolerance
        assert np.sqrt(result.f).sum(axis=1) == pytest.approx(1, abs=1e-3)
        return result
