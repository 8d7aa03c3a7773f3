"""Set-up and solve time of integral inequalities, against the degree and their number, beside Clarabel.

    python benchmarks/inequalities.py [--quick] [--peer-limit SECONDS]

Clarabel gets the same outer and inner SDPs and the same tolerance, on one thread, in a process with a time limit.
"""

import argparse
import multiprocessing
import runpy
import time
from pathlib import Path

import numpy as np
from firedrake import Constant, Function, IntervalMesh, VectorFunctionSpace, dx, inner

from fe_sos import InputError, sdp
from fe_sos._core import Run, Team
from fe_sos.inequalities import IntegralInequality, at, minimize
from fe_sos.inequalities._drive._statement import Statement

SETTINGS = sdp.Settings(tolerance=1e-9, memory_limit=8e9)
DEMO = runpy.run_path(str(Path(__file__).parents[1] / "demos" / "inequality_background.py"))


def shear_flow():
    w, stress, xi = Function(VectorFunctionSpace(IntervalMesh(1, -1, 1), "CG", 1, dim=2)), Constant(0.0), 3.0
    first, second = w.dx(0), w.dx(0).dx(0)
    F = 16 / xi**2 * inner(second, second) + 8 * inner(first, first) + xi**2 * inner(w, w)
    F += 2 * stress / xi * (w[1] * first[0] - w[0] * first[1])
    return -stress, [stress], [IntegralInequality(F * dx, w, [at(w, -1), at(w, 1), at(first, -1), at(second, 1)])]


def background(count):
    return DEMO["shear"] ** 2 * dx, [DEMO["shear"]], DEMO["constraints"](300, np.linspace(1, 20, count))


def run_peer(programs, answer):
    start = time.perf_counter()
    try:
        statuses = {str(sdp.solve(program, "clarabel", SETTINGS).status) for program in programs} - {"solved"}
    except InputError as error:
        answer.send("needs over 8 GB" if "memory" in str(error) else "not installed")
    else:
        answer.send(", ".join([f"{time.perf_counter() - start:.3f}", *sorted(statuses)]))


def peer_seconds(problem, degree, limit):
    objective, decisions, constraints = problem
    numbers, backend = (
        Statement(objective, 1.0, decisions, constraints, False).read(),
        sdp.Backend(sdp.SolverChoice.read("ipm", SETTINGS, "", Team()), Run("benchmark"), "Lower the degree."),
    )
    programs = [each.minimization() for each in (numbers.outer(degree, backend)[0], numbers.inner(degree, backend))]
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=run_peer, args=(programs, sender))
    process.start()
    process.join(limit)
    text = receiver.recv() if receiver.poll() else f"over {limit:g}" if process.is_alive() else "failed"
    process.kill()
    process.join()
    return text


def row(name, problem, degree, limit):
    """Print one line, and return the whole time of our solve."""
    result = minimize(*problem, degree=degree)
    seconds = result.timings
    setup, solve = seconds["reading"] + seconds["setup"], seconds["outer"] + seconds["inner"]
    count = sum(isinstance(each, IntegralInequality) for each in problem[2])
    cells = [name, count, degree, f"{result.gap / abs(result.upper_bound):.0e}"]
    cells += [f"{value:.3f}" for value in (seconds["total"], setup, solve)] + [peer_seconds(problem, degree, limit)]
    print("|", " | ".join(map(str, cells)), "|", flush=True)
    return seconds["total"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to check that the script works")
    parser.add_argument("--peer-limit", type=float, default=12.0, help="seconds for Clarabel on each line")
    options = parser.parse_args()
    limit = 1.0 if options.quick else options.peer_limit
    degrees, counts, degree = ((6,), (2, 3), 8) if options.quick else ((12, 25, 50, 100), (10, 20, 100), 16)
    minimize(*background(2), degree=8)  # loads the compiled kernels
    print(
        "| Problem | Inequalities | Degree | Relative gap | Whole call, s | Set-up, s | Our solver, s | Clarabel, s |"
    )
    print("|---|---|---|---|---|---|---|---|")
    for each in degrees:
        row("shear flow", shear_flow(), each, limit)
    totals = [row("background" + " (the demo)" * (count == 20), background(count), degree, limit) for count in counts]
    print(f"\n{counts[-1]} wavenumbers take {totals[-1] / totals[0]:.1f} times as long as {counts[0]}.")


if __name__ == "__main__":
    main()
