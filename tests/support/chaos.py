"""Faults in mid-study, on a cluster of real processes with the default timings.

    python -m tests.support.chaos [--lanes N] [FAULT ...]

runs each fault against all five methods at once, and prints how soon each study was at work again.
When the fault strikes, each study has outcomes stored and a solve running on the same worker.
The last, `slurm`, takes one study through all that Slurm does to jobs.
"""

import argparse
import json
import os
import shutil
import signal
import sys
import tempfile
import time
import traceback
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import psutil
import psycopg

from paretoq.coordinator.runtime.results import read_result
from paretoq.core import codec
from paretoq.db.store import Store
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import plan_from_text
from tests.support import disks, fronts, gated, slurm
from tests.support.servers import Coordinator, Postgres, Valkey, Worker, probe, wait_for

RESUMPTION_SECONDS = 30
OUTAGE_SECONDS = 3
PATIENCE = 240
MOST_FAILED_SOLVES = 10


class Held(NamedTuple):
    subproblem: int
    token: str
    solver: int


class Cluster(ExitStack):
    """A database, a broker and a coordinator, and gated workers on demand."""

    def __init__(self, folder, postgres):
        super().__init__()
        self.folder, self.postgres, self.gate = folder, postgres, folder / "gate"
        self.gate.mkdir()

    def __enter__(self):
        with ExitStack() as undo:
            undo.push(self)
            self.url = self.postgres.create_database()
            self.callback(self.postgres.drop_database, self.url)
            self.store = self.enter_context(closing(Store(self.url)))
            self.broker = self.start(Valkey(self.folder))
            self.coordinator = self.add_coordinator()
            undo.pop_all()
        return self

    def start(self, server):
        self.callback(server.launch().kill)
        return server.wait()

    def add_coordinator(self):
        return self.start(Coordinator(self.folder, self.url, self.broker.url))

    def add_worker(self, slots, *flags, **variables):
        options = {"concurrency": slots, "executor": gated.EXECUTOR, "GATE": str(self.gate)}
        return self.start(Worker(self.folder, self.broker.url, *flags, **options, **variables))

    def submit(self, study):
        return self.store.create(plan_from_text(json.dumps(study), CaseStore()))

    def open_gate(self):
        (self.gate / "open").touch()

    def held(self, study):
        with suppress(FileNotFoundError):
            return Held(*json.loads(str((self.gate / f"held-{study}").readlink())))

    def query(self, statement):
        with psycopg.connect(self.url) as connection:
            return connection.execute(statement).fetchall()

    def result(self, study):
        """Wait for a study to end, and check its books."""
        status = lambda: self.store.summary(study).status  # noqa: E731
        wait_for(lambda: status() not in ("queued", "running"), "the study to end", PATIENCE)
        result, attempts = read_result(self.store, study), self.store.attempts(study)
        journal = list(self.store.journal(study))
        assert [entry.position for entry in journal] == list(range(1, len(journal) + 1))
        answered = [entry.subproblem.id for entry in journal if entry.body.status == "solved"]
        accepted = [row["subproblem_id"] for row in attempts if row["status"] == "solved"]
        assert Counter(accepted) == Counter(answered) == Counter(set(answered))
        assert result.stats.solves == sum(row["solves"] for row in attempts)
        assert "running" not in {row["status"] for row in attempts}
        return result


class Trial:
    """Each fault is a method. It returns once the cluster is left to itself."""

    def __init__(self, cluster, methods):
        self.cluster = cluster
        self.studies = {method: cluster.submit(fronts.STUDIES[method]) for method in methods}
        self.worker = cluster.add_worker(len(methods), HOLDS="1")
        self.may_repeat = False

    def run(self, fault):
        """By method, the seconds from the fault until the solve that it hit was stored."""
        cluster, ids = self.cluster, self.studies.values()
        wait_for(lambda: all(map(cluster.held, ids)), "a solve of each study", PATIENCE)
        getattr(self, fault)()
        starts, resumed = cluster.gate / "starts", {}
        for method, study in self.studies.items():
            fronts.check(method, result := cluster.result(study))
            assert result.stats.failed_solves <= MOST_FAILED_SOLVES
            assert self.journal(study)[: len(self.before[study])] == self.before[study]
            held = self.held[study]
            count = starts.read_text().splitlines().count(f"{study} {held.subproblem}")
            assert count == 1 or self.may_repeat, "a solve was repeated though its worker lived"
            rows = [row for row in cluster.store.attempts(study) if row["status"] != "lost"]
            ends = [row["ended_at"] for row in rows if row["subproblem_id"] == held.subproblem]
            after = [row["sent_at"] for row in rows if row["sent_at"] > self.struck]
            assert after, "the study had nothing left to do"
            resumed[method] = max(*ends, min(after)) - self.struck
        for log in cluster.folder.glob("coordinator-*.log"):
            assert "Traceback" not in log.read_text(), log.read_text()
        return resumed

    def journal(self, study):
        return [codec.dumps(vars(entry)) for entry in self.cluster.store.journal(study)]

    def strike(self):
        ids = self.studies.values()
        wait_for(lambda: all(map(self.cluster.held, ids)))
        self.held = {study: self.cluster.held(study) for study in ids}
        self.before = {study: self.journal(study) for study in ids}
        assert all(self.before.values())
        self.struck = time.time()

    def await_takeover(self):
        fences = "SELECT min(lease_fence) FROM studies"
        wait_for(lambda: self.cluster.query(fences) > [(1,)], "another coordinator to take over")

    def worker_killed(self):
        self.cluster.add_worker(2)
        self.may_repeat = True
        self.strike()
        self.worker.kill()
        self.cluster.open_gate()

    def solver_killed(self):
        self.may_repeat = True
        self.strike()
        for held in self.held.values():
            psutil.Process(held.solver).kill()
        self.cluster.open_gate()

    def coordinator_killed(self):
        """The solves run on through the takeover, for longer than any lease."""
        self.cluster.add_coordinator()
        self.strike()
        self.cluster.coordinator.kill()
        self.await_takeover()
        self.cluster.open_gate()

    def redis_emptied(self):
        self.strike()
        self.cluster.broker.kill()
        self.cluster.open_gate()
        time.sleep(OUTAGE_SECONDS)
        self.cluster.broker.start()

    def postgres_restarted(self):
        self.strike()
        postgres = self.cluster.postgres
        postgres.process.send_signal(signal.SIGQUIT)  # as in a crash: it must replay its log
        postgres.process.wait()
        try:
            self.cluster.open_gate()
            time.sleep(OUTAGE_SECONDS)
        finally:
            postgres.start()
            self.cluster.store.close()

    def worker_frozen(self):
        """It thaws once its solves were sent again, so that both copies report."""
        self.cluster.add_worker(2)
        self.may_repeat = True
        self.strike()
        with frozen(self.worker):
            running = "SELECT token FROM attempts WHERE status = 'running'"
            hit = {(held.token,) for held in self.held.values()}
            wait_for(lambda: hit.isdisjoint(self.cluster.query(running)), "the solves to be missed")
        self.cluster.open_gate()

    def coordinator_frozen(self):
        """At the worst moment: within a transaction that has locked a study's row."""
        self.cluster.add_coordinator()
        blocked = "SELECT 1 FROM pg_stat_activity WHERE wait_event = 'transactionid'"
        with ExitStack() as thaw:
            with psycopg.connect(self.cluster.url) as bait:
                bait.execute("SELECT 1 FROM studies FOR UPDATE")
                wait_for(lambda: self.cluster.query(f"{blocked} AND datname = current_database()"))
                self.strike()
                thaw.enter_context(frozen(self.cluster.coordinator))
            self.cluster.open_gate()
            self.await_takeover()
        log = self.cluster.coordinator.log
        wait_for(lambda: log.read_text().count("was taken over") == len(self.studies))

    def worker_broken(self):
        """Its four slots fail at once, and so would take most of the jobs."""
        self.cluster.add_worker(4, BROKEN="1")
        self.strike()
        self.cluster.open_gate()
        wait_for(lambda: "what other workers solve" in self.cluster.coordinator.log.read_text())

    def worker_preempted(self):
        """All of its processes get SIGTERM, as under Slurm, and it finishes its solves."""
        self.cluster.add_worker(2)
        self.strike()
        head = psutil.Process(self.worker.process.pid)
        for process in [*head.children(recursive=True), head]:
            process.terminate()
        self.cluster.open_gate()
        assert self.worker.process.wait(PATIENCE) == 0

    def postgres_read_only(self):
        self.strike()
        self.cluster.postgres.set_read_only(self.cluster.url, True)
        self.sit_out("read-only")
        self.cluster.postgres.set_read_only(self.cluster.url, False)
        self.cluster.store.close()

    def postgres_full(self):
        cluster, folder = self.cluster, self.cluster.postgres.folder
        disk = cluster.postgres.disks.enter_context(disks.mounted(folder / "small", "64m"))
        os.chown(disk, folder.stat().st_uid, folder.stat().st_gid)
        cluster.postgres.execute(f"CREATE TABLESPACE small LOCATION '{disk}'")
        with psycopg.connect(cluster.url, autocommit=True) as connection:
            for table in ("journal", "solutions", "attempts", "subproblems"):
                connection.execute(f"ALTER TABLE {table} SET TABLESPACE small")
        self.strike()
        with disks.filled(disk):
            self.sit_out("No space left")
            told = "SELECT 1 FROM studies WHERE message LIKE '%No space left%'"
            wait_for(lambda: cluster.query(told), "a study to say so")

    def sit_out(self, cause):
        self.cluster.open_gate()
        wait_for(lambda: cause in probe(self.cluster.coordinator.port, "/readyz").text, cause)
        time.sleep(OUTAGE_SECONDS)

    def delivered_twice(self):
        self.strike()
        (self.cluster.gate / "twice").touch()
        self.cluster.open_gate()


FAULTS = (
    "worker_killed",
    "solver_killed",
    "coordinator_killed",
    "redis_emptied",
    "postgres_restarted",
    "worker_frozen",
    "coordinator_frozen",
    "delivered_twice",
    "worker_broken",
    "worker_preempted",
    "postgres_read_only",
    "postgres_full",
    "slurm",
)


@contextmanager
def frozen(server):
    head = psutil.Process(server.process.pid)
    family = [head, *head.children(recursive=True)]
    try:
        for process in family:
            process.suspend()
        yield
    finally:
        for process in family:
            with suppress(psutil.NoSuchProcess):
                process.resume()


def through_slurm():
    """One command through `scancel`, a preemption with a grace time, and a time limit."""
    with slurm.Slurm(grace=20) as cluster:
        run = slurm.Run(cluster, 2, "--time=1", tolerance=0.002)
        first = run.working(2)
        run.check_secret()
        cluster.ask("scancel", first[0])
        second = run.working(2, but=first[:1])
        run.preempt()
        said = [run.said(job) for job in second]
        assert all("since it was signalled" in text for text in said), said
        assert not any("DUE TO PREEMPTION" in text for text in said), "it used up the grace time"
        third = run.working(2, but=second)
        run.working(2, but=third)
        assert all("near its time limit" in run.said(job) for job in third)
        run.finish()

        killed = slurm.Run(cluster, 1, out="killed")
        (cluster.home / "hurry").unlink()
        killed.working(1)
        killed.kill()
        wait_for(lambda: not cluster.jobs() and not cluster.processes(), "all to end", PATIENCE)


def through_the_batch_script():
    """A worker of deploy/workers.sbatch puts itself back into the queue before its limit."""
    with slurm.Slurm() as cluster, ExitStack() as stack:
        stack.callback((broker := Valkey(cluster.folder).start()).stop)
        (cluster.home / "worker.env").write_text(f"PARETOQ_BROKER={broker.url}\n")
        script = cluster.folder / "source" / "deploy" / "workers.sbatch"
        flags = "--parsable", "--array=1-2", "--time=1", "--cpus-per-task=1", "--mem=2G"
        job = cluster.ask("sbatch", *flags, script, "worker.env").strip()
        requeued = lambda: cluster.ask("scontrol", "show", "job", job).count("Restarts=1")  # noqa: E731
        wait_for(lambda: requeued() == 2, "both to be requeued", PATIENCE)
        assert len(cluster.jobs()) == 2


def slurm_row():
    began = time.monotonic()
    with ThreadPoolExecutor() as pool:
        checks = [pool.submit(each) for each in (through_slurm, through_the_batch_script)]
    for error in filter(None, (check.exception() for check in checks)):
        traceback.print_exception(error)
        return "| slurm | FAILED |", False
    return f"| slurm | | passed, in {time.monotonic() - began:.0f} s | | | |", True


def row_of(fault):
    """A line of the table, and whether it passes. The logs of a failure are kept."""
    if fault == "postgres_full" and os.geteuid():
        return "| postgres full | skipped: needs root |", True
    if fault == "slurm":
        return slurm_row() if slurm.is_installed() else ("| slurm | skipped: no Slurm |", True)
    folder, postgres = Path(tempfile.mkdtemp(prefix=f"paretoq-{fault}-")), Postgres().start()
    try:
        with Cluster(folder, postgres) as cluster:
            seconds = Trial(cluster, list(fronts.STUDIES)).run(fault).values()
    except Exception:
        traceback.print_exc()
        return f"| {fault} | FAILED; see {folder} |", False
    finally:
        postgres.remove()
    shutil.rmtree(folder)
    cells = " | ".join(f"{each:.1f}" for each in seconds)
    return f"| {fault.replace('_', ' ')} | {cells} |", max(seconds) <= RESUMPTION_SECONDS


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("faults", nargs="*", metavar="FAULT", help=", ".join(FAULTS))
    parser.add_argument("--lanes", type=int, default=2, help="clusters that run side by side")
    options = parser.parse_args()
    if unknown := set(options.faults) - set(FAULTS):
        parser.error(f"there is no fault {unknown.pop()}")
    print(f"| Seconds until work resumed | {' | '.join(fronts.STUDIES)} |\n|---{'|--:' * 5}|")
    failed = 0
    with ThreadPoolExecutor(options.lanes) as lanes:
        for line, passed in lanes.map(row_of, options.faults or FAULTS):
            print(line, flush=True)
            failed += not passed
    if failed:
        sys.exit(f"{failed} faults ended wrongly, or took over {RESUMPTION_SECONDS} s.")
    print("\nEvery answer is right, and no stored outcome was lost or counted twice.")


if __name__ == "__main__":
    main()
