"""A stress-driven shear flow.

The stress at which a stress-driven shear flow stops being energy stable, against the wavenumber.

Section 6.1 of Fantuzzi, Wynn, Goulart and Papachristodoulou, "Optimization with affine homogeneous quadratic integral
inequality constraints".
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from firedrake import *

from fe_sos.inequalities import IntegralInequality, at, maximize

mesh = IntervalMesh(1, -1, 1)
w = Function(VectorFunctionSpace(mesh, "CG", 1, dim=2))
u, v = split(w)
stress, xi = Constant(0.0), Constant(1.0)

slope, curvature = w.dx(0), w.dx(0).dx(0)
dissipation = 16 / xi**2 * inner(curvature, curvature) + 8 * inner(slope, slope) + xi**2 * inner(w, w)
production = 2 * stress / xi * (v * u.dx(0) - u * v.dx(0))
walls = [at(w, -1), at(w, 1), at(slope, -1), at(curvature, 1)]
stable = IntegralInequality((dissipation + production) * dx, w, walls)


def threshold(wavenumber, degree):
    xi.assign(wavenumber)
    return maximize(stress, [stress], [stable], degree=degree)


wavenumbers = np.linspace(1, 10, 19)
curves = {degree: [threshold(k, degree) for k in wavenumbers] for degree in (6, 9)}
least = threshold(wavenumbers[np.argmin([result.lower_bound for result in curves[9]])], 14)
print(f"Least stable of these wavenumbers: {float(xi):g}, with the critical stress {least}")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
for degree, results in curves.items():
    lower, upper = np.array([(result.lower_bound, result.upper_bound) for result in results]).T
    left.plot(wavenumbers, upper, "--" if degree == 6 else "-", label=f"outer bound, degree {degree}")
left.plot(wavenumbers, lower, "k.", label="inner bound, degree 9")
left.set(xlabel="wavenumber", ylabel="critical stress")
left.legend()
heights = np.linspace(-1, 1, 81)
right.plot(PointEvaluator(mesh, heights[:, None]).evaluate(least.critical_function), heights, label=["u", "v"])
right.set(xlabel=f"critical perturbation at wavenumber {float(xi):g}", ylabel="y")
right.legend()
Path("output").mkdir(exist_ok=True)
figure.savefig("output/inequality_shear_flow.png", dpi=80)
