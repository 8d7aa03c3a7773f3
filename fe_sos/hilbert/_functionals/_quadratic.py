"""Quadratic functionals that see a function only through its projection on piecewise polynomials."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._core import Floats, InputError
from .._statement._bases import Basis
from .._statement._functional import Box, Quadratic, StructuredFunctional, Truncation
from .._statement._numbers import LARGEST, ROUNDING
from .._statement._piecewise import Control, Panels


@dataclass(frozen=True)
class _SplitForm:
    """For x with leading coefficients a and tail e, the functional is ``leading(a) + <coupling @ a + slope, e>``
    plus between ``-concavity`` and ``convexity`` times ``|e|^2``."""

    leading: Quadratic
    coupling: Floats
    slope: Floats
    concavity: float
    convexity: float


class PanelQuadratic(StructuredFunctional):
    """A functional within ``errors @ (1, |x|, |x|^2)`` of ``form(z)``, for the coordinates z of x on the panels."""

    def __init__(self, panels: Panels, form: Quadratic, errors: ArrayLike, even: bool) -> None:
        if not all((np.abs(part) < LARGEST).all() for part in (form.constant, form.linear, form.matrix)):
            raise InputError(f"The functional's coefficients are not finite, or exceed {LARGEST:g}. Rescale it.")
        self.interval, self._panels, self._form, self.even = panels.interval, panels, form, even
        eigenvalues, vectors = np.linalg.eigh(form.matrix)
        size = np.abs(eigenvalues).max()
        kept = np.abs(eigenvalues) > ROUNDING * size
        self._eigenvalues, self._vectors = eigenvalues[kept], vectors[:, kept]
        self._neglected = 2 * ROUNDING * size
        sizes = np.array([abs(form.constant), np.linalg.norm(form.linear), size])
        self._errors = np.asarray(errors) + ROUNDING * sizes
        self._splits: dict[tuple[Basis, int], _SplitForm] = {}
        self._latest: tuple[Control | None, Floats] = None, np.zeros(0)

    def value(self, x: Control) -> float:
        """Evaluate the functional.

        Parameters
        ----------
        x : Control
            A function on the functional's interval.

        Returns
        -------
        float
            F(x), rounded up.
        """
        return self._form(self._coordinates(x)) + self._error(x.norm)

    def gradient(self, x: Control, points: Floats) -> Floats:
        """Evaluate the gradient of F at x, which is a function on the interval.

        Parameters
        ----------
        x : Control
            A function on the functional's interval.
        points : ndarray
            Points of the interval.

        Returns
        -------
        ndarray
            The gradient's values there.
        """
        return self._panels.function(2 * self._form.matrix @ self._coordinates(x) + self._form.linear)(points)

    def lower_bound(self, box: Box) -> Quadratic:
        """Bound F of the truncated series from below.

        Parameters
        ----------
        box : Box
            The functions to cover.

        Returns
        -------
        Quadratic
            F in the leading coefficients, rounded down.
        """
        leading = self._split(box).leading
        return Quadratic(
            leading.constant - self._error(box.norm), leading.linear, leading.matrix, np.zeros(box.order + 1)
        )

    def truncation_bound(self, box: Box) -> float:
        """Bound ``abs(F(x) - F(P_M x))`` for every member x of a box, and its truncated series ``P_M x``.

        Parameters
        ----------
        box : Box
            The functions to cover.

        Returns
        -------
        float
            Delta_M.
        """
        parts = self._split(box)
        curvature = max(parts.concavity, parts.convexity)
        return Truncation(2 * self._error(box.norm), parts.coupling, parts.slope, curvature).largest(box)

    def truncation(self, box: Box) -> Truncation:
        parts = self._split(box)
        return Truncation(self._error(box.norm), parts.coupling, parts.slope, parts.concavity)

    def _error(self, norm: float) -> float:
        return float(self._errors @ [1, norm, norm**2])

    def _coordinates(self, x: Control) -> Floats:
        # The local search asks for the value and then the gradient of one control.
        latest = self._latest
        if latest[0] is not x:
            latest = self._latest = x, self._panels.moments(x)
        return latest[1]

    def _split(self, box: Box) -> _SplitForm:
        key = box.basis, box.order + 1
        if key not in self._splits:
            form, projection = self._form, self._panels.projection(*key)
            image = form.matrix @ projection.head
            matrix = projection.head.T @ image
            # Small triangles, whose columns have the inner products of the tails.
            factor: Any = np.linalg.qr(projection.tail(np.column_stack([2 * image, form.linear])), "r")
            modes: Any = np.linalg.qr(projection.tail(self._vectors), "r")
            curvatures = np.linalg.eigvalsh((modes * self._eigenvalues) @ modes.T)
            self._splits[key] = _SplitForm(
                Quadratic(form.constant, projection.head.T @ form.linear, (matrix + matrix.T) / 2),
                factor[:, :-1],
                factor[:, -1],
                float(self._neglected - curvatures.min(initial=0)),
                float(self._neglected + curvatures.max(initial=0)),
            )
        return self._splits[key]
