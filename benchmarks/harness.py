"""What the benchmarks share: the model problems, timing, fresh processes and tables."""

import json
import os
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from scipy.linalg import blas

ROOT = Path(__file__).resolve().parent.parent
sys.path.append(str(ROOT / "tests"))


def timed(work, repeats=1):
    """The least wall time, and the result of that run."""
    runs = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        runs.append((time.perf_counter() - start, result))
    return min(runs, key=lambda run: run[0])


def dgemm_rate():
    """Flops per second of SciPy's DGEMM, which the solver also uses."""
    matrix = np.asfortranarray(np.random.default_rng(0).random((1500, 1500)))
    return 2 * 1500**3 / timed(lambda: blas.dgemm(1.0, matrix, matrix), 3)[0]


def peak_memory():
    """This process's largest resident size so far, in bytes."""
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def in_fresh_process(script, *arguments, ranks=1, timeout=None):
    """Run ``script --child ARGUMENTS`` and return the JSON on its last line, so that its memory is its own."""
    traces = ("OMPI_", "OPAL_", "ORTE_", "PMI_", "PMIX_", "PRTE_")
    environment = {name: value for name, value in os.environ.items() if not name.startswith(traces) or "ROOT" in name}
    launcher = ["mpiexec", "--oversubscribe", "--bind-to", "none", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, str(script), "--child", *map(str, arguments)]
    output = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True, timeout=timeout)
    return json.loads(output.stdout.splitlines()[-1])


def child_arguments():
    """The arguments after ``--child``, or None. They are removed, since PETSc would read them."""
    if sys.argv[1:2] != ["--child"]:
        return None
    arguments, sys.argv[1:] = sys.argv[2:], []
    return arguments


def header(*columns):
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)
