"""The Swift-Hohenberg problems that are hard: large in 2D, and ill-conditioned in 1D.

Usage: swift_hohenberg.py CASE...
  N            2D on 4 N^2 elements, order 2 and balls of radius 4, then Newton on 6400 elements.
  sdpa:N       The same, and then SDPA until it has had four times our time.
  certify:N    `certify` on the 2D problem, for at most twenty minutes.
  1d:M         `certify` in 1D with h = 1 / M and the bound 2 / h.
A case that ends in xT, such as 20x2, uses T threads.
"""

import json
import subprocess
import sys
import tempfile
from contextlib import redirect_stdout
from pathlib import Path

from harness import child_arguments, header, in_fresh_process, peak_memory, row, timed


def measure(case):
    from problems import swift_hohenberg_1d, swift_hohenberg_2d
    from sdpa_program import run_sdpa

    import fe_sos

    kind, _, size = case.rpartition(":")
    n, threads = map(int, (size + "x1").split("x")[:2])
    options = {"bounds": 2 * n if kind == "1d" else fe_sos.Ball(4), "solver_parameters": {"threads": threads}}
    build = (lambda n: swift_hohenberg_1d(1 / n)) if kind == "1d" else swift_hohenberg_2d
    fe_sos.minimize(*(swift_hohenberg_1d(4) if kind == "1d" else build(2)), **options)  # compiles the kernels
    problem, remarks = build(n), []
    options["verbose"] = True  # these take long
    if kind in ("1d", "certify"):
        seconds, result = timed(lambda: fe_sos.certify(*problem, time_limit=3600 if kind == "1d" else 1200, **options))
    else:
        try:
            seconds, result = timed(lambda: fe_sos.minimize(*problem, **options))
        except fe_sos.InputError as error:
            return [case, "", "refused", "", "", "", f"{peak_memory() / 1e9:.1f}", str(error)]
    memory = peak_memory()
    print(result, {stage: round(s, 1) for stage, s in result.timings.items()}, result.statistics)
    if kind in ("", "sdpa"):
        remarks.append(f"refined: {fe_sos.refine(*build(max(40, n)), start=problem[1]).upper_bound:.4f}")
    if kind == "sdpa":
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "relaxation.dat-s")
            solver = fe_sos.MinimizationSolver(fe_sos.MinimizationProblem(*problem, bounds=options["bounds"]))
            fe_sos.sdp.write_sdpa(solver.relaxation(), path)
            try:
                remarks.append(f"SDPA: {run_sdpa(path, 4 * seconds)[1]:.0f} s")
            except subprocess.TimeoutExpired:
                remarks.append(f"SDPA: unfinished after {4 * seconds:.0f} s")
            except RuntimeError as error:
                print(error)
                remarks.append("SDPA: failed")
    bounds = f"{result.lower_bound:.6f}", f"{result.upper_bound:.6f}"
    figures = f"{result.statistics['moments']:,.0f}", result.status, *bounds, f"{seconds:.0f}", f"{memory / 1e9:.1f}"
    return [case, *figures, "; ".join(remarks)]


if __name__ == "__main__":
    if arguments := child_arguments():
        with redirect_stdout(sys.stderr):
            cells = measure(*arguments)
        print(json.dumps(cells))
    elif len(sys.argv) == 1:
        sys.exit(__doc__)
    else:
        header("case", "moments", "status", "lower bound", "upper bound", "time, s", "peak GB", "remarks")
        for case in sys.argv[1:]:
            row(*in_fresh_process(__file__, case))
