"""The curvature method against Firedrake's own Newton solve, against moments, at a million DOFs, and on two ranks.

Usage: curvature.py [newton [CASE...] | moments | million]
"""

import json
import sys

from harness import child_arguments, header, in_fresh_process, peak_memory, row, timed

CHILD = child_arguments()
WANTED, sys.argv[1:] = sys.argv[1:], []

import firedrake as fd  # noqa: E402
import numpy as np  # noqa: E402
import real_energies as real  # noqa: E402

CASES = {  # a builder, and the mesh size that gives about 100,000 DOFs
    "two-well": (real.two_well, 316),
    "two-well, P2": (lambda k: real.two_well(k, 2), 158),
    "two-well, 3D": (lambda k: real.two_well(k, 1, 3), 46),
    "square well": (lambda k: real.square_well(k, 0.05), 224),
    "square well, P2": (lambda k: real.square_well(k, 0.02, 2), 112),
    "condensate": (real.condensate, 158),
    "elastica": (real.elastica, 100_000),
    "Flory-Huggins": (real.flory_huggins, 316),
    "Bratu": (real.bratu, 316),
    "minimal surface": (real.minimal_surface, 316),
    "stretched block, P2": (lambda k: real.stretched_block(k, 2), 112),
    "stretched block, 3D": (lambda k: real.stretched_block(k, 1, 3), 32),
    "rubber": (real.rubber, 112),
    "magnet": (real.magnet, 182),
}
NEWTON = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "snes_linesearch_type": "bt"}


def newton(case, multiplier):
    """Firedrake's solve from the good start. It is told a norm's multiplier, and solves for those of lengths."""
    u, J, V = case.u, case.J, case.u.function_space()
    if case.constraints and not isinstance(case.constraints[0].expression, fd.Form):
        W = V * fd.FunctionSpace(V.mesh(), "CG", 1)
        w = fd.Function(W)
        w.subfunctions[0].assign(u)
        m, tension = fd.split(w)
        lagrangian = fd.replace(J, {u: m}) + tension * (real.square(m) - 1) * fd.dx(scheme="KMV", degree=1)
        bcs = [fd.DirichletBC(W.sub(0), u, "on_boundary"), fd.DirichletBC(W.sub(1), 0, "on_boundary")]
        fd.solve(fd.derivative(lagrangian, w) == 0, w, bcs, solver_parameters=NEWTON | {"mat_type": "aij"})
        u.assign(w.subfunctions[0])
        return
    for constraint in case.constraints:
        J = J - fd.Constant(multiplier) * constraint.expression
    fd.solve(fd.derivative(J, u) == 0, u, case.bcs, solver_parameters=NEWTON)


def race(name):
    """Each of the three gets a new mesh, so that none finds the others' caches."""
    build, size = CASES[name]
    for k in (8 if "3D" in name else 24, size):  # the small mesh compiles the kernels
        ours, theirs, judged = build(k), build(k), build(k)
        minimizing, result = timed(ours.minimize)
        multiplier = fd.assemble(fd.derivative(ours.J, ours.u, ours.u.copy(deepcopy=True))) / 2
        theirs.start(theirs.good)
        solving, _ = timed(lambda: newton(theirs, multiplier))  # noqa: B023
        judged.u.dat.data[...] = ours.u.dat.data_ro
        verifying, verdict = timed(judged.verify)
    dofs = ours.u.function_space().dim()
    assert abs(fd.assemble(theirs.J) / result.upper_bound - 1) < 1e-3, "Newton found another point"
    return dofs, solving, minimizing, verifying, result.status, verdict.status


def two_well(k, method):
    real.two_well(8).minimize()
    case = real.two_well(k)
    case.bounds = 3.0 if k <= 200 else None
    seconds, result = timed(lambda: case.minimize(method=method))
    return seconds, result.status, result.upper_bound, peak_memory() / 1e9


def against_newton(names):
    header("case", "DOFs", "Newton, s", "minimize, s", "verify, s", "minimize / Newton", "verify / Newton")
    ratios = []
    for name in names or CASES:
        dofs, *seconds, status, verdict = in_fresh_process(__file__, "race", name)
        ratios.append(np.array(seconds[1:]) / seconds[0])
        flaw = "" if status == verdict == "certified" else f" ({status}, {verdict})"
        row(name + flaw, f"{dofs:,}", *(f"{value:.2f}" for value in (*seconds, *ratios[-1])))
    row("geometric mean", "", "", "", "", *(f"{value:.2f}" for value in np.exp(np.log(ratios).mean(axis=0))))


def on_two_well(runs, repeats):
    header("k", "method", "ranks", "status", "minimum", "time, s", "peak GB per rank")
    times = []
    for k, method, ranks in runs * repeats:
        seconds, status, minimum, memory = in_fresh_process(__file__, "two_well", k, method, ranks=ranks)
        times.append(seconds)
        row(k, method, ranks, status, f"{minimum:.8f}", f"{seconds:.1f}", f"{memory:.2f}")
    gain = np.exp(np.log(np.divide(times[::2], times[1::2])).mean())
    print(f"The second is {gain:.2f} times as fast, in the geometric mean.")


if CHILD:
    answer = race(CHILD[1]) if CHILD[0] == "race" else two_well(int(CHILD[1]), CHILD[2])
    fd.PETSc.Sys.Print(json.dumps(answer))
elif WANTED[:1] in ([], ["newton"]):
    against_newton(WANTED[1:])
else:
    runs = {
        "moments": ([(200, "moments", 1), (200, "auto", 1)], 1),
        "million": ([(1000, "auto", 1), (1000, "auto", 2)], 3),
    }
    on_two_well(*runs.get(WANTED[0]) or sys.exit(__doc__))
