"""The feedback stabilization example at 2601 and at a million unknowns: offline cost, and online against full order."""

import argparse
from functools import partial

import numpy as np
from harness import peak_memory, timed


def measure(cells, tolerance):
    from problems import stabilization

    setup, problem = timed(lambda: stabilization(cells))
    lmi, x = problem.lmi, problem.x
    offline, model = timed(lambda: lmi.reduce(x, np.linspace(0, 3, 300), tolerance))
    factorizations = lmi.factorizations
    warm_seconds, warm = timed(lambda: lmi.minimize(x, [1.7], tolerance=tolerance))
    cold_seconds, cold = timed(lambda: lmi.minimize(x, [1.7], tolerance=tolerance, warm_start=False))
    answers = [warm, cold, model.solve([1.7])]
    if model.status != "converged" or max(a.lower_bound for a in answers) > min(a.upper_bound for a in answers):
        raise SystemExit(f"The model is {model}, and the answers at mu = 1.7 are {', '.join(map(str, answers))}.")
    rows = {
        "unknowns": f"{lmi.size:,}",
        "mesh, assembly, ordering and check of the norm, s": f"{setup:.1f}",
        "offline stage, s": f"{offline:.1f}",
        "snapshots; factorizations": f"{len(model.snapshots)}; {factorizations}",
        "peak memory, GB": f"{peak_memory() / 1e9:.2f}",
        "full order from nothing, s": f"{cold_seconds:.3g}",
        "full order from the offline eigenvectors, s": f"{warm_seconds:.3g}",
    }
    return model, rows, cold_seconds, warm_seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny meshes, to check that the script runs")
    parser.add_argument("--cells", type=int, default=1000, help="cells along a side of the large mesh")
    parser.add_argument("--tolerance", type=float, default=1e-3, help="relative, of the models and the full solves")
    arguments = parser.parse_args()
    measure(4, arguments.tolerance)  # compiles the kernels
    results = [measure(cells, arguments.tolerance) for cells in ((4, 8) if arguments.quick else (50, arguments.cells))]
    points = np.random.default_rng(0).uniform(0, 3, (100, 1))
    solves = [partial(model.solve, points) for model, *_ in results]
    # The models take turns, so that both see the same state of the machine.
    rounds = [[timed(solve)[0] for solve in solves] for _ in range(1 if arguments.quick else 9)]
    online = np.median(rounds, axis=0) / len(points)
    for (model, rows, cold, warm), seconds in zip(results, online, strict=True):
        rows["online answer, ms"] = f"{1e3 * seconds:.2f}"
        rows["online time over that of the small model"] = f"{seconds / online[0]:.2f}"
        rows["full order over online: from nothing; warm"] = f"{cold / seconds:,.0f}; {warm / seconds:,.0f}"
        rows["worst relative gap at 100 random mu"] = f"{model.solve(points).relative_gap.max():.1e}"
    small, large = (rows for _, rows, *_ in results)
    for position, name in enumerate(small):
        print(f"| {name} | {small[name]} | {large[name]} |" + ("" if position else "\n|---|---|---|"))


if __name__ == "__main__":
    main()
