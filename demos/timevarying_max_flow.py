"""Maximum flow in changing pipes.

Maximum flow through pipes whose capacities change, with limits on two rates and on the cumulative supply.

Section 5.1 of Ahmadi and El Khadir, "Time-Varying Semidefinite Programs", on a seeded network.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from firedrake import *

from fe_sos import Nonnegative, Zero
from fe_sos.timevarying import at, maximize, running_integral

PIPES = [(0, 1), (0, 2), (0, 3), (1, 2), (1, 4), (2, 4), (2, 5), (3, 2), (3, 5), (4, 5)]  # from node 0 to node 5
SLOW_PIPES, RATE_LIMIT = [2, 9], 0.5  # these start empty
SHAPES = np.random.default_rng(1).uniform(-1, 1, (len(PIPES), 4)).tolist()


def capacities(t):
    return [t * (a + b * t) ** 2 + (1 - t) * (c + d * t) ** 2 for a, b, c, d in SHAPES]


def outflow(flow, node):
    return sum(flow[k] * ((start == node) - (end == node)) for k, (start, end) in enumerate(PIPES))


def maximum_flow(cells, degree, **options):
    mesh = UnitIntervalMesh(cells)
    (t,) = SpatialCoordinate(mesh)
    flow = Function(VectorFunctionSpace(mesh, "CG", degree, dim=len(PIPES)))
    constraints = [Nonnegative(flow), Nonnegative(as_vector(capacities(t)) - flow)]
    constraints += [Zero(outflow(flow, node)) for node in range(1, 5)]
    for k in SLOW_PIPES:
        constraints += [Zero(at(flow[k], 0)), Nonnegative([RATE_LIMIT - flow[k].dx(0), RATE_LIMIT + flow[k].dx(0)])]
    constraints.append(Nonnegative(t**2 - running_integral(outflow(flow, 0))))
    return maximize(outflow(flow, 0) * dx, flow, constraints, **options)


def plot(result):
    times = np.linspace(0, 1, 401)
    mesh = result.trajectory.function_space().mesh()
    flows = PointEvaluator(mesh, times[:, None], tolerance=1e-9).evaluate(result.trajectory).T
    figure, panels = plt.subplots(3, 4, figsize=(10, 6), sharex=True, layout="constrained")
    for axes, pipe, flow, capacity in zip(panels.flat, PIPES, flows, capacities(times), strict=False):
        axes.plot(times, flow, times, capacity, "r:")
        axes.set_title("pipe {} to {}".format(*pipe))
    panels[2, 2].plot(times, np.gradient(flows[SLOW_PIPES].T, times, axis=0))
    panels[2, 2].set_title("rates of the slow pipes")
    panels[2, 3].plot(times, np.cumsum(outflow(flows, 0)) * times[1], times, times**2, "r:")
    panels[2, 3].set_title("cumulative supply")
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/timevarying_max_flow.png", dpi=90)


if __name__ == "__main__":
    result = maximum_flow(4, 3, tolerance=1e-4)
    print(result)
    plot(result)
