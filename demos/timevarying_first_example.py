"""Tracking inside a disc.

Follow a turning cost inside the unit disc, below a moving ceiling.

The first example of Ahmadi and El Khadir, "Time-Varying Semidefinite Programs". One polynomial of degree 20 cannot
follow the kinks of the optimum. With a tolerance, the mesh is refined around them.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from firedrake import *

from fe_sos import PSD, Nonnegative
from fe_sos.timevarying import maximize


def solve_example(degree, **options):
    mesh = UnitIntervalMesh(1)
    (t,) = SpatialCoordinate(mesh)
    x = Function(VectorFunctionSpace(mesh, "DG", degree, dim=2))
    cost = as_vector([9 * t**2 - 9 * t + 1, 23 * t**3 - 34 * t**2 + 12 * t])
    disc = as_matrix([[1, x[0], x[1]], [x[0], 1, 0], [x[1], 0, 1]])
    return maximize(dot(cost, x) * dx, x, [PSD(disc), Nonnegative((1 - 1.6 * t) ** 2 - x[1])], **options)


def plot(results):
    times = np.linspace(0, 1, 401)
    figure, panels = plt.subplots(1, 2, figsize=(8, 2.8), sharey=True, layout="constrained")
    for axes, (title, result) in zip(panels, results.items(), strict=True):
        mesh = result.trajectory.function_space().mesh()
        values = PointEvaluator(mesh, times[:, None], tolerance=1e-9).evaluate(result.trajectory)
        axes.plot(times, values, label=["$x_1$", "$x_2$"])
        axes.plot(times, (1 - 1.6 * times) ** 2, "k:", label="ceiling on $x_2$")
        for vertex in mesh.coordinates.dat.data_ro:
            axes.axvline(vertex, color="0.85", linewidth=0.6, zorder=0)
        axes.set(xlabel="t", title=f"{title}: gap {result.gap:.0e}")
    panels[0].legend(loc="lower left", fontsize="small")
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/timevarying_first_example.png", dpi=90)


if __name__ == "__main__":
    results = {"degree 20, one cell": solve_example(20), "refined": solve_example(4, tolerance=1e-4)}
    for title, result in results.items():
        print(f"{title}: {result}")
    plot(results)
