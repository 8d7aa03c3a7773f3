"""A portfolio's Pareto curve.

The whole Pareto curve of a portfolio in one solve: "time" is the variance that the investor accepts.

Section 5.3 of Ahmadi and El Khadir, "Time-Varying Semidefinite Programs". The bracket bounds the area under the curve,
so its gap bounds the area between the computed curve and the true one.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from firedrake import *

from fe_sos import PSD, Nonnegative
from fe_sos.timevarying import maximize

RETURNS = np.array([0.4170, 0.7203, 0.0001, 0.3023, 0.1468])
COVARIANCE = np.array(
    [
        [6.0127, -0.7381, -0.5441, -4.9189, 1.7855],
        [-0.7381, 9.8904, -0.7946, 0.2481, -5.5214],
        [-0.5441, -0.7946, 5.1961, -3.6240, 1.5820],
        [-4.9189, 0.2481, -3.6240, 10.4637, 1.7840],
        [1.7855, -5.5214, 1.5820, 1.7840, 15.8475],
    ]
)


def pareto_curve(degree, **options):
    mesh = UnitIntervalMesh(1)
    (variance,) = SpatialCoordinate(mesh)
    x = Function(VectorFunctionSpace(mesh, "DG", degree, dim=5))
    # By Schur's complement, this says that the portfolio's variance is at most the accepted one.
    inverse = np.linalg.inv(COVARIANCE).tolist()
    risk = as_matrix([[variance, *x], *([x[i], *inverse[i]] for i in range(5))])
    constraints = [Nonnegative(x), Nonnegative(1 - sum(x)), PSD(risk)]
    return maximize(dot(Constant(RETURNS), x) * dx, x, constraints, **options)


def plot(result):
    variances = np.linspace(0, 1, 201) ** 2
    mesh = result.trajectory.function_space().mesh()
    shares = PointEvaluator(mesh, variances[:, None], tolerance=1e-9).evaluate(result.trajectory)
    figure, (curve, portfolio) = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
    curve.plot(variances, shares @ RETURNS)
    curve.set(xlabel="variance", ylabel="return", title=f"Pareto curve, to an area of {result.gap:.0e}")
    portfolio.stackplot(variances, shares.T, labels=[f"asset {i + 1}" for i in range(5)])
    portfolio.set(xlabel="variance", ylabel="share", title="Portfolio")
    portfolio.legend(loc="lower right", fontsize="small")
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/timevarying_markowitz.png", dpi=90)


if __name__ == "__main__":
    single, refined = pareto_curve(10), pareto_curve(4, tolerance=1e-4)
    print(single, refined, sep="\n")
    plot(refined)
