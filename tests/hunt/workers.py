"""Cases run in processes of their own, so that one which crashes or hangs takes nothing else with it."""

import faulthandler
import os
import select
import signal
import subprocess
import sys
import tempfile
from ast import literal_eval
from contextlib import suppress

from hunt.cases import FAILURES, Case, Outcome, attempt
from mpi4py import MPI
from mpi_jobs import TESTS, mpi_environment

PATIENCE = 60.0  # seconds of CPU for one problem: hundreds of times what it should take
_WAITING = 5  # times as long on the clock, for a deadlock that uses no CPU; a busy machine or a compiler is no hang
_ANSWER = b"hunt: "


class Worker:
    """Call it with a case. It starts a process at need, which imports the fe_sos in the folder ``root``."""

    def __init__(self, ranks=1, root=TESTS.parent, patience=PATIENCE):
        self._ranks, self._root, self._patience, self._process = ranks, root, patience, None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def __call__(self, case):
        process = self._process or self._start()
        with suppress(BrokenPipeError):
            process.stdin.write(ascii(tuple(case)).replace("inf,", "1e999,").encode() + b"\n")
        while (ready := select.select([process.stdout], [], [], _WAITING * self._patience)[0]) and (
            line := process.stdout.readline()
        ):
            if line.startswith(_ANSWER):
                outcome = Outcome(*literal_eval(line.removeprefix(_ANSWER).decode()))
                if self._ranks > 1 and outcome.verdict in FAILURES:  # the ranks may be out of step
                    self.close()
                return outcome
        self._log.seek(0)
        errors = self._log.read().decode(errors="replace")
        self.close()
        timed_out = not ready or process.returncode in (-signal.SIGPROF, 128 + signal.SIGPROF)
        return Outcome("hang" if timed_out else "crash", f"exit code {process.returncode}\n{errors[-2000:]}")

    def close(self):
        if process := self._process:
            self._process = None
            try:
                process.communicate(timeout=5)
            except subprocess.TimeoutExpired:
                process.terminate()  # unlike SIGKILL, this lets mpiexec end its ranks
                process.communicate()
            self._log.close()

    def _start(self):
        environment = mpi_environment()
        environment["PYTHONPATH"] = f"{self._root}{os.pathsep}{environment['PYTHONPATH']}"
        command = ["mpiexec", "-n", str(self._ranks), "--bind-to", "none"] if self._ranks > 1 else []
        command += [sys.executable, "-P", "-c", f"from hunt.workers import serve; serve({self._patience})"]
        self._log, pipe = tempfile.TemporaryFile(), subprocess.PIPE
        self._process = subprocess.Popen(command, 0, stdin=pipe, stdout=pipe, stderr=self._log, env=environment)
        return self._process


def serve(patience):
    """Answer each line of the standard input, on all ranks."""
    world = MPI.COMM_WORLD
    faulthandler.enable()
    faulthandler.register(signal.SIGPROF, chain=True)
    while line := world.bcast(sys.stdin.readline() if world.rank == 0 else None):
        signal.setitimer(signal.ITIMER_PROF, patience)
        outcome = attempt(Case(*literal_eval(line)))
        if outcome.verdict not in FAILURES:  # after a failure, the other ranks may never get here
            verdicts = world.allgather(outcome.verdict)
            outcome = outcome if len({*verdicts}) == 1 else Outcome("false", f"the ranks disagree: {verdicts}")
        signal.setitimer(signal.ITIMER_PROF, 0)
        if world.rank == 0 or outcome.verdict in FAILURES:
            os.write(1, b"\n" + _ANSWER + ascii(tuple(outcome)).encode() + b"\n")
