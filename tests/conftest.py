"""The Hypothesis profiles, the number of workers and the shared fixtures."""

import ctypes.util
import fcntl
import signal
import subprocess
import sys
import textwrap
from contextlib import contextmanager
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from mpi_jobs import mpi_environment

# Derandomized: each test's seed comes from its source. No deadline: a first example compiles kernels.
settings.register_profile(
    "quick", max_examples=20, derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.register_profile("thorough", settings.get_profile("quick"), max_examples=300)
settings.load_profile("quick")

del sys.argv[1:]  # pytest has read them, and PETSc would take them for its own options
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job inherits it as ignored

_LIBM = ctypes.CDLL(ctypes.util.find_library("m"))
_FLOATING_POINT_MODE = ctypes.create_string_buffer(128)
_LIBM.fegetenv(_FLOATING_POINT_MODE)


@pytest.hookimpl(wrapper=True)
def pytest_xdist_auto_num_workers(config):
    """Each worker imports Firedrake and collects for itself, which pays for the whole suite on several cores."""
    cores = yield
    paths = [(config.invocation_params.dir / argument).resolve() for argument in config.args]
    return cores if cores > 1 and any(map(Path(__file__).resolve().parent.is_relative_to, paths)) else 0


@pytest.fixture(autouse=True)
def keep_subnormal_numbers():
    """Loading a kernel of Firedrake's flushes them to zero from then on, and Hypothesis refuses to draw floats so."""
    _LIBM.fesetenv(_FLOATING_POINT_MODE)


@pytest.fixture(scope="session")
def cores(tmp_path_factory, worker_id):
    """``cores(mode)`` holds the workers' common lock in that mode. Those who wait are served in turn."""
    folder = tmp_path_factory.getbasetemp()
    folder = folder if worker_id == "master" else folder.parent
    with (folder / "cores").open("w") as lock, (folder / "queue").open("w") as queue:

        @contextmanager
        def held(mode):
            fcntl.flock(queue, fcntl.LOCK_EX)
            fcntl.flock(lock, mode)
            fcntl.flock(queue, fcntl.LOCK_UN)
            yield
            fcntl.flock(lock, fcntl.LOCK_UN)

        yield held


@pytest.fixture(autouse=True)
def leave_the_cores_to_mpi(request, cores):
    """A rank that shares its core with a busy worker loses a time slice at every message, so MPI tests run alone."""
    with cores(fcntl.LOCK_EX if "mpi" in request.fixturenames else fcntl.LOCK_SH):
        yield


@pytest.fixture(scope="session")
def mpi(tmp_path_factory):
    """``mpi(ranks, script, *args, timeout=300)`` runs a script, given as text or path, and returns its output.

    The script runs in a temporary folder and can import from tests/. A non-zero exit or a hang fails the test.
    """

    def run(ranks, script, *args, timeout=300):
        folder = tmp_path_factory.mktemp("mpi")
        if isinstance(script, str) and ("\n" in script or not script.endswith(".py")):
            (folder / "script.py").write_text(textwrap.dedent(script))
            script = folder / "script.py"
        # Under `-m mpi4py` an exception on one rank aborts the others, which would otherwise wait for it.
        command = ["mpiexec", "-n", ranks, "--bind-to", "none", sys.executable, "-m", "mpi4py"]
        command += [Path(script).resolve(), *args]
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with subprocess.Popen(list(map(str, command)), cwd=folder, env=mpi_environment(), text=True, **pipes) as job:
            try:
                output, errors = job.communicate(timeout=timeout)
                failure = f"exited with {job.returncode}" if job.returncode else None
            except subprocess.TimeoutExpired:
                job.terminate()  # unlike SIGKILL, this lets mpiexec end its ranks
                output, errors = job.communicate()
                failure = f"hung for {timeout} s"
            finally:
                job.terminate()
        if failure:
            pytest.fail(f"The script on {ranks} ranks {failure}.\n{output}\n{errors}", pytrace=False)
        return output

    return run
