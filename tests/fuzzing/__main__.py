"""Fuzz the readers of expressions, studies, tables and dose cases: python -m tests.fuzzing.

An input is made from its target's name and its number alone, so a finding is repeated with
`TARGET --first NUMBER --count 1`. Inputs are read in a child process, under caps on memory and on
each input's processor time. Anything but a result or an InputError is a finding.
"""

import argparse
import multiprocessing
import resource
import signal
import sys
import tempfile
import traceback
import warnings
import zlib
from collections import Counter
from pathlib import Path

import numpy as np

from paretoq.core.errors import InputError
from paretoq.core.processes import cause_of_death
from tests.fuzzing.targets import TARGETS, Unwritable


def _read(target, numbers, options, scratch, line):
    resource.setrlimit(resource.RLIMIT_DATA, (options.memory * 2**20,) * 2)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    warnings.simplefilter("error", RuntimeWarning)  # it would show a user our own source lines
    for number in numbers:
        random = np.random.default_rng([zlib.crc32(target.encode()), number])
        with tempfile.TemporaryDirectory(dir=scratch) as folder:
            signal.setitimer(signal.ITIMER_PROF, options.seconds)  # which ends even compiled code
            try:
                TARGETS[target](random, Path(folder))
                line.send("read")
            except InputError as error:
                line.send("refused" if str(error).strip() else "an error without a message")
            except Unwritable:
                line.send("skipped")
            except Exception:
                line.send(traceback.format_exc(limit=-3))


def _verdicts(target, options, scratch):
    """Each input's number and what came of it. A child that dies is replaced."""
    context = multiprocessing.get_context("fork")
    numbers = range(options.first, options.first + options.count)
    while numbers:
        ours, theirs = context.Pipe(duplex=False)
        child = context.Process(target=_read, args=(target, numbers, options, scratch, theirs))
        child.start()
        theirs.close()
        try:
            while numbers:
                yield numbers[0], ours.recv()
                numbers = numbers[1:]
        except EOFError:
            child.join()
            is_slow = child.exitcode == -signal.SIGPROF
            yield numbers[0], "it took too long" if is_slow else cause_of_death(child.exitcode)
            numbers = numbers[1:]
        child.join()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", help=f"by default all: {', '.join(TARGETS)}")
    parser.add_argument("--first", type=int, default=0, help="the number of the first input")
    parser.add_argument("--count", type=int, default=1000, help="inputs per target")
    parser.add_argument("--seconds", type=float, default=10, help="processor time per input")
    parser.add_argument("--memory", type=int, default=2048, help="in MiB")
    options = parser.parse_args()
    if unknown := set(options.targets) - set(TARGETS):
        parser.error(f"there is no target {min(unknown)}")
    findings = 0
    for target in options.targets or TARGETS:
        tally = Counter()
        with tempfile.TemporaryDirectory(prefix="fuzzing-") as scratch:
            for number, verdict in _verdicts(target, options, scratch):
                if verdict not in ("read", "refused", "skipped"):
                    print(f"{target} --first {number} --count 1: {verdict}", flush=True)
                    verdict = "findings"
                tally[verdict] += 1
        findings += tally["findings"]
        print(f"{target}: {', '.join(f'{n} {name}' for name, n in tally.items())}", flush=True)
    return 1 if findings else 0


if __name__ == "__main__":
    sys.exit(main())
