"""Multiply out an integrand over tabulated cells, with a bound on the rounding error of every coefficient.

First the integrand becomes, at each quadrature point, a polynomial in how far the jets of u are from those of the
centre. That distance is linear in the cell's variables, so each term is a product of linear forms, which is then summed
over the points. Terms of different degrees never meet, so huge quartic terms leave a small constant term accurate.
"""

from functools import cache, reduce
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..._core import ERROR_SLACK, ROUNDOFF, Floats, InputError
from ...intervals import Inexact
from ...polynomials import monomial_basis, monomial_count
from .._expressions._integrand import Integrand, Step
from .._expressions._walking import collect
from .._functions._spaces import check_simple_elements, derivative_limit, family
from ._layout import locate
from ._samples import Samples

CURVATURE_HINT = ' minimize has no such limit with method="curvature".'

_SUMMED = 64  # roundings in a sum over all points, which NumPy adds pairwise
_READ = 4  # roundings in a tabulated value: the kernel multiplies by the weight and Jacobian, and divides by them
_CHUNK = 2**17  # entries of the largest work array, so that it stays in cache

_ONE = Inexact(1.0, 0.0)
_Monomial = tuple[int, ...]  # the jets that are multiplied, ascending
_Polynomial = dict[_Monomial, Inexact]


def check_expandable(integrand: Integrand, u: Any, broken: bool = False) -> None:
    """Refuse what is not a polynomial in the DOFs, or has derivatives that the element lacks."""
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


def expand(samples: Samples, centre: Floats, scale: Floats) -> tuple[Floats, Floats]:
    """Per entity the integral's coefficients in z, where its DOFs are ``centre + scale * z``, and error bounds.

    The samples must be compressed without loss. ``centre`` and ``scale`` are extended by the fixed DOFs.
    """
    integrand, (width, count) = samples.integrand, samples.slots.shape
    coefficients, errors = np.zeros((2, count, monomial_count(width, integrand.degree)))
    half = monomial_count(width - 1, (integrand.degree + 1) // 2)
    chunk = max(_CHUNK // (half * max(half, len(samples.weights))), 8)
    for start in range(0, count, chunk):
        rows = slice(start, start + chunk)
        some = samples[rows]
        basis = _full_basis(some)
        polynomial, linear = _at_points(some, basis, centre), basis * scale.take(some.slots.T[:, :, None])
        _integrate(polynomial, some.weights.T.copy(), linear, coefficients[rows], errors[rows])
    return coefficients, ERROR_SLACK * errors


def _full_basis(samples: Samples) -> Floats:
    """As (jets, entities, local DOFs, points), with every zero stored."""
    basis = np.zeros((len(samples.jets), *samples.slots.shape[::-1], len(samples.weights)))
    for full, jet in zip(basis, samples.jets, strict=True):
        full[:, list(jet.columns)] = jet.basis.transpose(2, 0, 1)
    return basis


def _at_points(samples: Samples, basis: Floats, centre: Floats) -> _Polynomial:
    integrand, local = samples.integrand, centre.take(samples.slots.T)
    jets = np.einsum("jeiq,ei->jeq", basis, local)
    jet_errors = np.einsum("jeiq,ei->jeq", np.abs(basis), np.abs(local))
    jet_errors *= (_READ + 1 + local.shape[1]) * ROUNDOFF  # the kernel's three, two for a DOF's units, and the sum
    results: list[_Polynomial] = []
    for step in integrand.steps:
        if step.operation == "jet":
            results.append({(): Inexact(jets[step.value], jet_errors[step.value]), (step.value,): _ONE})
        elif step.operation == "datum":
            datum = samples.all_data[step.value].T
            results.append({(): Inexact(datum, _READ * ROUNDOFF * np.abs(datum))})
        else:
            results.append(_perform(step, [results[operand] for operand in step.operands]))
    return results[integrand.result]


def _perform(step: Step, operands: list[_Polynomial]) -> _Polynomial:
    if step.operation == "number":
        return {(): Inexact(np.float64(step.value), 0.0)} if step.value else {}
    if step.operation == "sum":
        return collect(term for operand in operands for term in operand.items())
    if step.operation == "product":
        return _multiply(*operands)
    if step.operation == "power":
        return reduce(_multiply, operands * step.value)
    zero = Inexact(np.float64(0), 0.0)
    if step.operation == "quotient":
        return {monomial: term / operands[1].get((), zero) for monomial, term in operands[0].items()}
    # Selecting, unlike multiplying by 0 or 1, drops the NaNs of the branch that is not taken.
    condition, first, second = operands
    holds = condition.get((), zero).value > 0.5
    return {
        monomial: Inexact.where(holds, first.get(monomial, zero), second.get(monomial, zero))
        for monomial in first | second
    }


def _multiply(left: _Polynomial, right: _Polynomial) -> _Polynomial:
    return collect((tuple(sorted(m + n)), _times(a, b)) for m, a in left.items() for n, b in right.items())


def _times(a: Inexact, b: Inexact) -> Inexact:
    return b if a is _ONE else a if b is _ONE else a * b


def _integrate(polynomial: _Polynomial, weights: Floats, linear: Floats, coefficients: Floats, errors: Floats) -> None:
    width, points = linear.shape[2:]
    signed, absolute = _Products(linear), _Products(np.abs(linear))
    for degree in {len(monomial) for monomial in polynomial}:
        terms = {monomial: term for monomial, term in polynomial.items() if len(monomial) == degree}
        roundoff = _roundings(degree, points, len(terms)) * ROUNDOFF
        values = {monomial: weights * term.value for monomial, term in terms.items()}
        bounds = {m: np.abs(weights) * (term.error + roundoff * np.abs(term.value)) for m, term in terms.items()}
        level = slice(monomial_count(width, degree - 1), monomial_count(width, degree))
        coefficients[:, level] = signed.integrate(values, degree)
        errors[:, level] = absolute.integrate(bounds, degree)


def _roundings(degree: int, points: int, terms: int) -> int:
    """The most roundings between a tabulated value and a coefficient in `_Products.integrate`."""
    left, right = degree // 2, degree - degree // 2
    factors = degree * (_READ + 3)  # each is read, converted to physical units, scaled and multiplied in
    halves = sum(range(left)) + sum(range(right))  # a monomial of degree k collects at most k products
    merged = monomial_count(left, right) - 1  # the ways to split a monomial into the two halves
    return 2 + factors + halves + (points - 1) + (terms - 1) + merged


class _Products:
    """Products of the jets' linear forms, as arrays over (entities, monomials of one degree, points)."""

    def __init__(self, linear: Floats) -> None:
        self._linear = linear
        _, count, self._width, points = linear.shape
        self._known: dict[_Monomial, Floats] = {(): np.ones((count, 1, points))}
        self._known.update({(jet,): form for jet, form in enumerate(linear)})

    def integrate(self, weights: dict[_Monomial, Floats], degree: int) -> Floats:
        """The sum over terms and points. Splitting each term in halves makes the sum over points a matrix product."""
        left = degree // 2
        pairs = sum(
            (self._product(monomial[:left]) * weight[:, None]) @ self._product(monomial[left:]).transpose(0, 2, 1)
            for monomial, weight in weights.items()
        )
        return np.reshape(pairs, (len(self._known[()]), -1)) @ _merger(self._width, left, degree - left)

    def _product(self, monomial: _Monomial) -> Floats:
        if monomial not in self._known:
            head, last = self._product(monomial[:-1]), self._linear[monomial[-1]]
            targets = _targets(self._width, len(monomial) - 1, 1)
            product = np.zeros((len(head), targets.max() + 1, head.shape[2]))
            for variable in range(self._width):
                product[:, targets[:, variable]] += head * last[:, variable, None]
            self._known[monomial] = product
        return self._known[monomial]


@cache
def _targets(width: int, left: int, right: int) -> Any:
    """For two monomials of these degrees, the place of their product among the monomials of its degree."""
    basis = monomial_basis(width, left + right)
    index = np.arange(len(basis))
    products = basis.product(index[basis.of_degree(left), None], index[basis.of_degree(right)])
    return products - basis.of_degree(left + right).start


@cache
def _merger(width: int, left: int, right: int) -> Any:
    """The matrix that adds up the coefficients of the pairs of monomials with the same product."""
    targets = _targets(width, left, right).ravel()
    return csr_array((np.ones(len(targets)), (np.arange(len(targets)), targets)))


def evaluate(samples: Samples, x: Floats) -> tuple[float, float]:
    """The sum of the entities' integrals at this extended vector, and a bound on its rounding error."""
    term = _at_points(samples, _full_basis(samples), x).get((), Inexact(0.0, 0.0))
    products = samples.weights.T * term.value
    error = np.sum(np.abs(samples.weights.T) * term.error) + (_READ + _SUMMED) * ROUNDOFF * np.sum(np.abs(products))
    return float(products.sum()), float(ERROR_SLACK * error)
