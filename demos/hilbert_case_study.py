"""A difference of convolutions.

The case study of Houska and Chachuat, "Global optimization in Hilbert space", with both panels of their Figure 1.

Minimizes a difference of two squared convolutions over all functions with |x| <= 1. Saves a plot in output/.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import sympy

from fe_sos.hilbert import KernelQuadratic, PointwiseBounds, branch_and_lift

T = 10
t, s = sympy.symbols("t s")
first = (t - s) / 2 * (sympy.sin(sympy.pi * (t - s) / (2 * T)) + 1)
F = KernelQuadratic([(1, first), (-1, first.diff(t))], t, s, interval=(0, T))

result = branch_and_lift(F, PointwiseBounds(-1, 1), tolerance=1e-5, rho=1, verbose=True)
print(result)
print("x switches at", np.round(result.x.edges[1:-1], 5))

gap_after_lift = {}
for step in result.history:
    gap_after_lift.setdefault(step.order, step.gap)

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
left.semilogy(list(gap_after_lift), list(gap_after_lift.values()), "o-", label="after the lift")
left.semilogy(result.lifts, result.gap, "*", markersize=12, label="at the end")
left.set(xlabel="order M", ylabel="gap")
left.legend()
points = np.linspace(0, T, 2001)
right.plot(points, result.x(points))
right.set(xlabel="t", ylabel="x(t)", title=f"F(x) = {result.upper_bound:.7f}")
Path("output").mkdir(exist_ok=True)
figure.savefig("output/hilbert_case_study.png", dpi=80)
