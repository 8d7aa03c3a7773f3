"""Time branch-and-lift on our interior-point solver, and the same search on Clarabel. Prints a Markdown table.

Usage: hilbert.py [--quick]. With --quick each search stops after three boxes, which only checks that this script works.
"""

import argparse
import time
from importlib.util import find_spec

import sympy

from fe_sos.hilbert import KernelQuadratic, NormBall, ODETerminalCost, PointwiseBounds, branch_and_lift

t, s, angle, speed = sympy.symbols("t s angle speed")


def case_study():
    kernel = (t - s) / 2 * (sympy.sin(sympy.pi * (t - s) / 20) + 1)
    return KernelQuadratic([(1, kernel), (-1, kernel.diff(t))], t, s, interval=(0, 10))


def pendulum():
    dynamics = [speed, -sympy.sin(angle)]
    return ODETerminalCost(dynamics, [angle, speed], [0, 1], [1, -0.5], (0, 1.5), lipschitz=1, curvature=1)


# Name, functional, set, tolerance, time limit.
PROBLEMS = [
    ("case study", case_study, PointwiseBounds(-1, 1), 1e-5, 60),
    ("case study on the unit ball", case_study, NormBall(1), 1e-7, 5),
    ("pendulum", pendulum, PointwiseBounds(-1, 1), 1e-2, 15),
    ("pendulum", pendulum, PointwiseBounds(-1, 1), 2e-3, 20),
]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    max_boxes = 3 if parser.parse_args().quick else 20_000
    solvers = ["ipm", "clarabel"] if find_spec("clarabel") else ["ipm"]
    for solver in solvers:  # compile and import outside the timing
        branch_and_lift(case_study(), PointwiseBounds(-1, 1), max_boxes=1, solver=solver)

    print("| problem | tolerance | SDP solver | status | lower bound | upper bound | boxes | lifts | seconds |")
    print("|---|---|---|---|---|---|---|---|---|")
    for name, build, constraint, tolerance, time_limit in PROBLEMS:
        for solver in solvers:
            start = time.perf_counter()
            result = branch_and_lift(
                build(), constraint, tolerance, solver=solver, time_limit=time_limit, max_boxes=max_boxes
            )
            seconds = time.perf_counter() - start
            lower, upper = str(result).split("[")[1].split("]")[0].split(", ")  # rounded outwards
            cells = name, f"{tolerance:.0e}", solver, result.status, lower, upper, result.boxes, result.lifts
            print("|", " | ".join(map(str, cells)), f"| {seconds:.1f} |", flush=True)


if __name__ == "__main__":
    main()
