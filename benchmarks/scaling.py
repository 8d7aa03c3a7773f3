"""The two-well problem from k = 25 to 200 on one rank, k = 100 on two ranks, and the gain from sign symmetry.

"certify", "vortex" and "constrained" set two ranks against one: `certify` on 1D Swift-Hohenberg and on a vortex, and
`minimize` on a field of unit length.

Usage: scaling.py [--quick] [sizes] [ranks] [certify] [vortex] [constrained] [symmetry]. Saves output/scaling.png.
"""

import json
import sys
from functools import partial
from pathlib import Path

import numpy as np
from harness import child_arguments, header, in_fresh_process, peak_memory, row, timed

ITERATING = ("scaling", "schur", "factorization", "directions")
SHARED_SIZES = {"certify": 384, "vortex": 36, "constrained": 36}  # 10 to 20 s on one rank


def prepared(case, k):
    """The call to time, on a mesh of about k cells across."""
    import firedrake as fd
    import real_energies
    from problems import swift_hohenberg_1d, two_well

    import fe_sos

    if case == "certify":
        return partial(fe_sos.certify, *swift_hohenberg_1d(1 / 2, k / 4), bounds=4, method="moments")
    if case == "vortex":
        vortex = real_energies.vortex(max(k, 16), 0.1)  # a coarser mesh leaves a gap that takes minutes
        return partial(fe_sos.certify, vortex.J, vortex.u, vortex.bcs, bounds=vortex.bounds, method="moments")
    if case == "constrained":
        V = fd.VectorFunctionSpace(fd.UnitSquareMesh(k, k), "CG", 1)
        m, angle = fd.Function(V), 2 * fd.SpatialCoordinate(V.mesh())[0]
        J = (0.1 * fd.inner(fd.grad(m), fd.grad(m)) + m[0] ** 4 - 0.3 * m[1]) * fd.dx
        bc = fd.DirichletBC(V, fd.as_vector([fd.cos(angle), fd.sin(angle)]), "on_boundary")
        return partial(fe_sos.minimize, J, m, bc, 1.5, constraints=fe_sos.Zero(fd.inner(m, m) - 1), method="moments")
    return partial(fe_sos.minimize, *two_well(k), bounds=k, method="moments")


def measure(k, case="ranks"):
    from firedrake import COMM_WORLD

    prepared(case, 6)()  # loads the compiled kernels
    before, call = peak_memory(), prepared(case, k)
    COMM_WORLD.barrier()
    seconds, result = timed(call)
    figures = {"seconds": seconds, "lower": result.lower_bound, "upper": result.upper_bound, "status": result.status}
    figures |= {"iterations": result.iterations, "timings": result.timings, **result.statistics}
    figures |= {"peak": max(COMM_WORLD.allgather(peak_memory())), "added": peak_memory() - before}
    figures["per_iteration"] = sum(result.timings[stage] for stage in ITERATING) / result.iterations
    if COMM_WORLD.rank == 0:
        print(json.dumps(figures))


def sizes(runs):
    import matplotlib.pyplot as plt

    columns = "iterations", "time, s", "s per iteration", "Gflop per factorization", "peak GB", "GB above start"
    header("k", "moments", "status", "minimum", *columns)
    for k, run in runs.items():
        work = f"{run['seconds']:.1f}", f"{run['per_iteration']:.3f}", f"{run['factor_flops'] / 1e9:.1f}"
        memory = f"{run['peak'] / 1e9:.2f}", f"{run['added'] / 1e9:.2f}"
        row(k, f"{run['moments']:,.0f}", run["status"], f"{run['upper']:.6f}", run["iterations"], *work, *memory)
    N, seconds, memory = (
        np.array([run[key] for run in runs.values()]) for key in ("moments", "per_iteration", "added")
    )
    laws = {"N^1.5": N**1.5, "N log N": N * np.log(N)}
    figure, panels = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
    print()
    for axes, name, values, law in zip(
        panels, ("seconds per iteration", "GB above start"), (seconds, memory / 1e9), laws, strict=True
    ):
        print(f"{name}: grew {values[-1] / values[0]:.0f} times, and {law} {laws[law][-1] / laws[law][0]:.0f} times.")
        axes.loglog(N, values, "o-", label="measured")
        axes.loglog(N, values[0] * laws[law] / laws[law][0], "k--", label=law)
        axes.set(xlabel="moments N", ylabel=name)
        axes.legend()
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/scaling.png", dpi=90)


def ranks(case, k, one=None):
    runs = [one or in_fresh_process(__file__, k, case)]
    runs += [in_fresh_process(__file__, k, case, ranks=count) for count in (2, 1, 2)]  # in turns, against drift
    one, two = (min(runs[start::2], key=lambda run: run["seconds"]) for start in (0, 1))
    header("ranks", "time, s", "peak GB per rank", "lower bound", "upper bound", "shared moments")
    for count, run in enumerate((one, two), 1):
        bounds = f"{run['lower']:.9f}", f"{run['upper']:.9f}"
        row(count, f"{run['seconds']:.1f}", f"{run['peak'] / 1e9:.2f}", *bounds, int(run["interface"]))
    gain, memory = one["seconds"] / two["seconds"], two["peak"] / one["peak"]
    print(
        f"\n{case}, k = {k}, {one['status']} and {two['status']}: {gain:.2f} times as fast, {memory:.3f} the memory.\n"
    )
    for run in (one, two):
        print({stage: round(seconds, 1) for stage, seconds in run["timings"].items()}, file=sys.stderr)


def symmetry(k):
    from problems import two_well

    import fe_sos

    problem = two_well(k, wells=(-1, 1))
    turns = (False, True) * 10  # against drift
    runs = [timed(lambda s=s: fe_sos.minimize(*problem, bounds=2, symmetry=s, method="moments")) for s in turns]
    assert all(result.certified and len(result.minimizers) == 2 for _, result in runs)
    full, split = (min(seconds for seconds, _ in runs[start::2]) for start in (0, 1))
    print(
        f"(u^2 - 1)^2, k = {k}: {full:.2f} s unsplit, {split:.2f} s split by parity, {full / split:.2f} times as fast."
    )


def main(words):
    ks = (6, 8, 10, 12) if "--quick" in words else (25, 50, 100, 200)
    chosen = set(words) - {"--quick"} or {"sizes", "ranks", "symmetry", *SHARED_SIZES}
    runs = {k: in_fresh_process(__file__, k) for k in ks if "sizes" in chosen or ("ranks" in chosen and k == ks[2])}
    if "ranks" in chosen:
        ranks("ranks", ks[2], runs[ks[2]])
    for case in sorted(chosen & set(SHARED_SIZES)):
        ranks(case, 8 if "--quick" in words else SHARED_SIZES[case])
    if "sizes" in chosen:
        sizes(runs)
    if "symmetry" in chosen:
        symmetry(ks[1])


if __name__ == "__main__":
    if arguments := child_arguments():
        measure(int(arguments[0]), *arguments[1:])
    else:
        words, sys.argv[1:] = sys.argv[1:], []
        main(words)
