"""A feasible set from both sides.

The set of two parameters for which an integral inequality holds, from inside and from outside.

Inequality (66) of Fantuzzi, Wynn, Goulart and Papachristodoulou, "Optimization with affine homogeneous quadratic
integral inequality constraints". Each direction gives a feasible point and a half-plane that holds the whole set.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from firedrake import *
from scipy.spatial import ConvexHull, HalfspaceIntersection

from fe_sos.inequalities import IntegralInequality, at, maximize

mesh = IntervalMesh(1, -1, 1)
(x,) = SpatialCoordinate(mesh)
w = Function(VectorFunctionSpace(mesh, "CG", 1, dim=2))
u, v = split(w)
gamma = Constant([0.0, 0.0])
F = (u.dx(0) ** 2 + v.dx(0) ** 2 + gamma[0] * x**2 * u.dx(0) * v.dx(0) + 2 * gamma[1] * u * v) * dx
inequality = IntegralInequality(F, w, [at(w, -1), at(w, 1)])

angles = np.linspace(0, np.pi, 16, endpoint=False)
sets = {}
for degree in (4, 16):
    points, planes = [], []
    for direction in np.column_stack([np.cos(angles), np.sin(angles)]):
        result = maximize(dot(Constant(direction), gamma), [gamma], [inequality], degree=degree)
        # Changing the sign of v shows that the set is symmetric about the origin.
        for sign in (1, -1):
            points.append(sign * gamma.values())
            planes.append([*(sign * direction), -result.upper_bound])
    sets[degree] = ConvexHull(points), ConvexHull(HalfspaceIntersection(np.array(planes), np.zeros(2)).intersections)
    print(f"Degree {degree}: the area is between {sets[degree][0].volume:.3f} and {sets[degree][1].volume:.3f}")

figure, panels = plt.subplots(1, 2, figsize=(8, 3.6), sharex=True, sharey=True, layout="constrained")
for axes, (degree, (inside, outside)) in zip(panels, sets.items(), strict=True):
    axes.fill(*outside.points[outside.vertices].T, color="lightgrey", label="outer")
    axes.fill(*inside.points[inside.vertices].T, color="tab:blue", label="inner")
    axes.set(xlabel="$\\gamma_1$", ylabel="$\\gamma_2$", title=f"degree {degree}")
panels[1].legend()
Path("output").mkdir(exist_ok=True)
figure.savefig("output/inequality_feasible_set.png", dpi=80)
