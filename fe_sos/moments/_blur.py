"""How to blur the moments of a minimizer, so that their inverse is already much like the Gram matrices of a proof.

On a fine mesh, those are large on differences of neighbours, and small on a common shift and on all higher monomials.
So the blur mixes shifts of whole components with independent noise that is rare but wide: it adds little to the second
moments, and much to the highest. The solver then needs about as many steps on a fine mesh as on a coarse one.
"""

import numpy as np

from .._core import Floats
from ._relaxation import Relaxation


def point_moments(relaxation: Relaxation, points: list[Floats], noise: float = 0.0) -> Floats:
    """The SDP's variables for an even mixture of the points, each with independent normal noise of this deviation."""
    index, powers = relaxation.index, np.arange(relaxation.index.degrees.max() + 1)
    nodes, weights = np.polynomial.hermite_e.hermegauss(len(powers) // 2 + 1 if noise else 1)
    moments, weights = np.zeros(len(index)), weights / weights.sum()
    for z in points:
        moments += index.independent_moments((z[:, None] + noise * nodes)[:, None] ** powers[:, None] @ weights)
    return moments[relaxation.unknown] / len(points)


def blur(relaxation: Relaxation, points: list[Floats], centre: Floats) -> Floats | None:
    """A change of ``centre``, the points' moments. It ignores all constraints. Collective.

    None if it lowers the objective, so that the points are no minimizers without the constraints.
    """
    program, sdp, radius = relaxation.program, relaxation.sdp, relaxation.radius
    components = np.zeros(program.size) if program.components is None else program.components
    labels = sorted(set().union(*sdp.sharing.team.gather(set(np.unique(components).tolist()))))
    shifts = [sign * radius * (components == label) for label in labels for sign in (1, -1)]
    smooth = point_moments(relaxation, [z + shift for z in points for shift in shifts]) - centre
    rough = point_moments(relaxation, points, radius) - centre
    smooth_cost, rough_cost = (sdp.sharing.dot(sdp.cost, change) for change in (smooth, rough))
    if not (smooth_cost > 0 and rough_cost > 0):
        return None
    # Both parts then raise the objective about equally, and their moments of the top degree are alike.
    share, order = min(smooth_cost / rough_cost, 1.0), sdp.sharing.team.max(relaxation.orders.max(initial=2))
    weight = share ** (order / (order - 1))
    return smooth + weight * (point_moments(relaxation, points, radius * (share / weight) ** 0.5) - centre)
