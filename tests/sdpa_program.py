"""Running the `sdpa` program, as an oracle and as a peer."""

import os
import re
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

SDPA = shutil.which("sdpa")

# SDPA's defaults, but without bounds on the objective, and without printing the solution, which would count as time.
PARAMETERS = "100\n1e-7\n1e2\n2.0\n-1e30\n1e30\n0.1\n0.2\n0.9\n1e-7\nNOPRINT\nNOPRINT\nNOPRINT\n%+10.16e\n"


def run_sdpa(path, timeout):
    """The optimal value, with the offset of a file of ours, and the wall seconds that SDPA took on one thread.

    Raises `subprocess.TimeoutExpired` after ``timeout`` seconds, and RuntimeError unless SDPA closed the gap to 1e-4.
    """
    with open(path) as file:
        offset = re.match(r"\* fe_sos format \d+: offset ([^,]+),", file.readline())
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "problem").symlink_to(Path(path).resolve())  # SDPA copies names into short buffers
        Path(folder, "parameters").write_text(PARAMETERS)
        command = [SDPA or "sdpa", "-ds", "problem", "-o", "result", "-p", "parameters", "-numThreads", "1"]
        start = time.perf_counter()
        run = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=timeout)
        seconds = time.perf_counter() - start
    report = dict(re.findall(r"^\s*(phase\.value|objValPrimal|objValDual)\s*=\s*(\S+)", run.stdout, re.MULTILINE))
    # Near a degenerate optimum SDPA often stops with only one side feasible to its tolerance.
    if report.get("phase.value") in ("pdOPT", "pdFEAS", "pFEAS", "dFEAS"):
        primal, dual = float(report["objValPrimal"]), float(report["objValDual"])
        if abs(primal - dual) <= 1e-4 * max(1, abs(primal)):
            return primal + (float(offset[1]) if offset else 0.0), seconds
    raise RuntimeError(f"SDPA did not solve {path}:\n{run.stdout[-2000:]}{run.stderr}")
