"""Time and memory of a time-varying SDP with a running integral, against the number of cells and beside Clarabel.

    ./run python benchmarks/timevarying.py [--quick]

Both solvers get the same two SDPs and the same tolerance. Memory is the peak of Python's and NumPy's allocations
during a call, taken in a run of its own because tracing slows it.
"""

import sys
import time
import tracemalloc
from dataclasses import replace
from unittest.mock import patch

from firedrake import Function, SpatialCoordinate, UnitIntervalMesh, VectorFunctionSpace, as_matrix, dx

from fe_sos import PSD, Nonnegative, sdp
from fe_sos.timevarying import maximize, running_integral

DEGREE = 3
TIME_LIMIT = 30  # seconds for each SDP


def problem(cells):
    """The first example of Ahmadi and El Khadir, with a cumulative limit that is active for part of the time."""
    mesh = UnitIntervalMesh(cells)
    (t,) = SpatialCoordinate(mesh)
    x = Function(VectorFunctionSpace(mesh, "DG", DEGREE, dim=2))
    objective = ((9 * t**2 - 9 * t + 1) * x[0] + (23 * t**3 - 34 * t**2 + 12 * t) * x[1]) * dx
    disc = as_matrix([[1, x[0], x[1]], [x[0], 1, 0], [x[1], 0, 1]])
    budget = 0.05 + 0.3 * t + running_integral(x[0])
    return objective, x, [PSD(disc), Nonnegative((1 - 1.6 * t) ** 2 - x[1]), Nonnegative(budget)]


def our_call(arguments):
    """The result, the seconds of the call, and the primal and the dual SDP with their solver settings."""
    with patch("fe_sos.sdp._options.solve", wraps=sdp.solve) as recorded:
        start = time.perf_counter()
        result = maximize(*arguments)
        seconds = time.perf_counter() - start
    if result.status != "solved":
        sys.exit(f"The solve failed: {result}")
    return result, seconds, [(call.args[0], call.args[2]) for call in recorded.call_args_list]


def solver_run(programs, solver):
    start = time.perf_counter()
    solutions = [sdp.solve(program, solver, replace(given, time_limit=TIME_LIMIT)) for program, given in programs]
    return time.perf_counter() - start, solutions


def peak_megabytes(arguments):
    tracemalloc.start()
    maximize(*arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main(quick):
    sizes, repeats = ((3, 6), 1) if quick else ((100, 1000), 2)
    solver_run(our_call(problem(2))[2], "clarabel")  # loads both solvers
    print("| cells | whole call, s | memory, MB | our solver, s | Clarabel, s | gap | our status | Clarabel's status |")
    print("|---|---|---|---|---|---|---|---|")
    costs = []
    for cells in sizes:
        arguments = problem(cells)
        result, whole, programs = min((our_call(arguments) for _ in range(repeats)), key=lambda run: run[1])
        (seconds, ours), (their_seconds, theirs) = solver_run(programs, "ipm"), solver_run(programs, "clarabel")
        for own, other in zip(ours, theirs, strict=True):
            if other.status in ("solved", "almost solved") and abs(own.objective / other.objective - 1) > 1e-5:
                sys.exit(f"The solvers disagree: {own}, and {other}")
        costs.append((whole, peak_megabytes(arguments), seconds, their_seconds))
        statuses = (", ".join(sorted({str(solution.status) for solution in run})) + " |" for run in (ours, theirs))
        print(f"| {cells} |", *(f"{cost:.2f} |" for cost in costs[-1]), f"{result.gap:.1e} |", *statuses, flush=True)
    print("| ratio |", *(f"{large / small:.1f} |" for small, large in zip(*costs, strict=True)), "| | |")


if __name__ == "__main__":
    main("--quick" in sys.argv[1:])
