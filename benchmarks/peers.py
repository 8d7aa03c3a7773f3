"""A whole warm `minimize` against SDPA, Clarabel and SCS, which only solve the same relaxation. One thread each.

Usage: peers.py [--quick]
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import child_arguments, dgemm_rate, header, in_fresh_process, row, timed

CAP = 10  # Clarabel and SCS are stopped after this many times our time, and at the earliest after 15 seconds


def solve_with_peer(path, solver):
    """The clock starts once the file is read. A timer ends the process, since an iteration may outlast the cap."""
    import os
    import signal

    from fe_sos import sdp

    problem = sdp.read_sdpa(path)
    signal.setitimer(signal.ITIMER_REAL, float(Path(path).with_suffix(".cap").read_text()))
    os.close(2)
    seconds, solution = timed(lambda: sdp.solve(problem, solver, {"tolerance": 1e-6}))
    print(json.dumps([seconds, solution.objective]))


def peer_time(path, solver, cap, minimum):
    """Seconds and their label. A peer that misses the minimum by more than 1e-4 has not solved the relaxation."""
    path.with_suffix(".cap").write_text(str(cap))
    try:
        seconds, objective = in_fresh_process(__file__, path, solver)
    except subprocess.CalledProcessError as error:
        if error.returncode != -14:  # SIGALRM
            raise
        return cap, f"over {cap:.0f}"
    return seconds, f"{seconds:.1f}" + ("" if abs(objective - minimum) <= 1e-4 * abs(minimum) else ", inaccurate")


def main(quick):
    from problems import swift_hohenberg_1d, two_well
    from sdpa_program import run_sdpa

    import fe_sos

    k, length = (6, 4) if quick else (50, 32)
    cases = {
        f"two-well, k = {k}": (two_well(k), k, 2),
        "1D, h = 1, order 3": (swift_hohenberg_1d(1, length), 2, 3),
        "1D, h = 2, order 4": (swift_hohenberg_1d(2, length), 1, 3 if quick else 4),
    }
    peak, against_sdpa, against_best = dgemm_rate(), [], []
    columns = "fe_sos, s", "SDPA, s", "Clarabel, s", "SCS, s", "SDPA / fe_sos", "factorization", "of DGEMM's rate"
    header("relaxation", "moments", *columns)
    for name, (problem, bound, order) in cases.items():
        seconds, result = timed(lambda: fe_sos.minimize(*problem, bounds=bound, order=order), 3)  # noqa: B023
        assert result.certified, result
        solver = fe_sos.MinimizationSolver(fe_sos.MinimizationProblem(*problem, bounds=bound), order=order)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "relaxation.dat-s")
            fe_sos.sdp.write_sdpa(solver.relaxation(), path)
            objective, sdpa = run_sdpa(path, 3600)
            assert abs(objective - result.upper_bound) <= 1e-4 * abs(objective), (objective, result)
            cap = max(CAP * seconds, 15)
            (clarabel, first), (_, second) = (peer_time(path, peer, cap, objective) for peer in ("clarabel", "scs"))
        against_sdpa.append(sdpa / seconds)
        against_best.append(min(sdpa, clarabel) / seconds)
        factoring = result.timings["factorization"]
        rate = result.statistics["factor_flops"] * result.iterations / factoring
        ours = f"{result.statistics['moments']:,.0f}", f"{seconds:.2f}", f"{sdpa:.1f}"
        row(name, *ours, first, second, f"{sdpa / seconds:.1f}", f"{factoring / seconds:.0%}", f"{rate / peak:.0%}")
    means = (np.exp(np.mean(np.log(ratios))) for ratios in (against_sdpa, against_best))
    print(
        "\nGeometric means: {:.1f} against SDPA, at least {:.1f} against the faster of SDPA and Clarabel.".format(
            *means
        )
    )
    print(f"DGEMM: {peak / 1e9:.1f} Gflop/s.")


if __name__ == "__main__":
    if arguments := child_arguments():
        solve_with_peer(*arguments)
    else:
        quick, sys.argv[1:] = "--quick" in sys.argv, []
        main(quick)
