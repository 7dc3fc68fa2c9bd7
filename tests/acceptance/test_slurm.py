"""Workers in a real Slurm. `make chaos` adds a real time limit, which takes a minute."""

import signal

import pytest

from tests.support import slurm as support
from tests.support.slurm import Run, Slurm

pytestmark = pytest.mark.skipif(not support.is_installed(), reason="needs Slurm and munge")


@pytest.fixture(scope="module")
def slurm():
    with Slurm() as slurm:
        yield slurm


def test_one_command_converges_through_scancel_preemption_and_ctrl_c(slurm):
    run = Run(slurm, 2, tolerance=0.002)
    first = run.working(2)
    run.check_secret()
    slurm.ask("scancel", first[0])
    second = run.working(2, but=first[:1])
    assert first[1] in second
    run.preempt()
    run.working(2, but=second)
    run.process.send_signal(signal.SIGINT)
    assert "paused: Interrupted" in run.ended(1)

    Run(slurm, 1, "--mem 2G --time 5").finish()


def test_jobs_that_slurm_refuses_or_that_cannot_start_end_the_command(slurm):
    assert "error: --sbatch: " in Run(slurm, 2, "--partition nowhere").ended(2)
    said = Run(slurm, 1, "--export=ALL,PARETOQ_LOG_LEVEL=loud", "doomed").ended(1)
    assert "paused: 3 of Slurm's jobs were of no use" in said and "but is 'loud'" in said
