"""Sums of squares of integral operators."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..._core import InputError
from .._statement._functional import Quadratic
from .._statement._numbers import ROUNDING, finite_number, parse_interval
from ._approximation import approximate
from ._quadratic import PanelQuadratic
from ._symbolic import check_symbols, parse_expression


class KernelQuadratic(PanelQuadratic):
    """``F(x) = sum of w * int (int k(t, s) x(s) ds)^2 dt + int linear(s) x(s) ds``, all over one interval.

    Parameters
    ----------
    terms : list of tuple
        Pairs (w, k) of a number of either sign and a SymPy expression in ``t`` and ``s``, which is analytic on the
        closed square.
    t, s : sympy.Symbol
        The variables of the outer and the inner integral.
    interval : tuple of float
        The start and the end.
    linear : SymPy expression, optional
        An analytic function of ``s``.

    Raises
    ------
    InputError
        If an expression has other symbols, a kink, a jump or a singularity, or varies too fast to be resolved.

    Examples
    --------
    >>> import sympy
    >>> from fe_sos.hilbert import Control, KernelQuadratic
    >>> t, s = sympy.symbols("t s")
    >>> F = KernelQuadratic([(-1, s)], t, s, (0, 1))  # minus the square of the integral of s x(s)
    >>> round(F.value(Control([0, 1], [1])), 3)
    -0.25
    """

    def __init__(
        self, terms: Iterable[tuple[Any, Any]], t: Any, s: Any, interval: tuple[float, float], linear: Any = None
    ) -> None:
        start, end = parse_interval(interval)
        check_symbols("t and s", [t, s])
        try:
            pairs = [(weight, kernel) for weight, kernel in terms]
        except (TypeError, ValueError):
            raise InputError(f"terms must be a list of (weight, kernel) pairs, not {terms!r}.") from None
        weights = [finite_number("A weight", weight) for weight, _ in pairs]
        kernels = [parse_expression("A kernel", kernel, [t, s]) for _, kernel in pairs]
        slope = parse_expression("linear", 0 if linear is None else linear, [s])
        panels, matrices, errors = approximate([*kernels, slope], [t, s], (start, end))

        matrix, quadratic_error = np.zeros((panels.size, panels.size)), 0.0
        for weight, operator, error in zip(weights, matrices, errors, strict=False):
            matrix += weight * operator.T @ operator
            # Rounding is charged term by term, since the terms may cancel.
            size = float(np.linalg.norm(operator))
            quadratic_error += abs(weight) * (error * (2 * size + error) + ROUNDING * size**2)
        # The linear term is a kernel that is constant in t: take its mean over t.
        vector = np.sqrt(panels.widths) @ matrices[-1][:: panels.count] / (end - start)
        linear_error = errors[-1] / math.sqrt(end - start)
        super().__init__(panels, Quadratic(0.0, vector, matrix), [0, linear_error, quadratic_error], even=slope == 0)
