"""What must hold before an integrand is multiplied out into polynomials in the DOFs."""

from typing import Any

from .._core import InputError
from ._integrand import Integrand
from ._layout import locate
from ._spaces import check_simple_elements, derivative_limit, family

CURVATURE_HINT = ' minimize has no such limit with method="curvature".'


def check_expandable(integrand: Integrand, u: Any, broken: bool = False) -> None:
    check_simple_elements(u, CURVATURE_HINT)
    integrand.require_polynomial()
    for jet in integrand.jets:
        space = u.function_space().subspaces[locate(jet.component, u)[0]]
        if len(jet.axes) > (limit := derivative_limit(space, broken)):
            raise InputError(
                f"The energy takes derivatives of order {len(jet.axes)}, but the {family(space)} element of degree "
                f"{space.ufl_element().degree()} carries only order {limit}. For second derivatives "
                "use Hermite on intervals or HCT-red on triangles, a penalty on dS, or a mixed "
                "formulation."
            )
