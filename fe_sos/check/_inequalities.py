"""Integral inequalities on an interval: the given decisions satisfy them, so their objective bounds the best one.

Each piece is mapped to -1 < t < 1, and each component of w on each piece is a *field*. An *atom* (field, order, end) is
a derivative in t: a function if the end is 0, and else its value at that end. A *form* has a polynomial for each sorted
pair of atoms, and stands for the sum of the integrals of their products. Only `_is_definite` needs balls.
"""

import math
import re
from collections.abc import Iterable
from fractions import Fraction
from itertools import product
from typing import Any

import numpy as np
from flint import arb, arb_mat, ctx, fmpq, fmpq_mat, fmpq_poly

from ._archive import Arrays, afford, require

MOST_FIELDS, MOST_MODES, MOST_COLUMNS = 48, 400, 1500
Atom = tuple[int, int, int]
Form = dict[tuple[Atom, Atom], Any]
_ONE, _T, _UNIT = (-1, 0, 1), fmpq_poly([0, 1]), fmpq_poly([1])  # the number one counts as a value at an end


def _numbers(text: str) -> list[Any]:
    require([bool(re.fullmatch(r"-?\d+(/[1-9]\d*)?", word)) for word in text.split()], "A number is no fraction.")
    return [fmpq(word) for word in text.split()]


def _integral(p: Any) -> Any:
    return p.integral()(1) - p.integral()(-1)


def _form(terms: Iterable[tuple[Atom, Atom, Any]]) -> Form:
    form: Form = {}
    for a, b, p in terms:
        form[min(a, b), max(a, b)] = form.get((min(a, b), max(a, b)), 0) + p
    return {pair: p for pair, p in form.items() if p}


def _read(text: str, y: list[Any], ends: Any = (-1, 1), components: int = MOST_FIELDS) -> Form:
    """From lines ``piece | factors | coefficients in x``, at the decisions y."""
    radii, terms = [fmpq(b - a) / 2 for a, b in zip(ends, ends[1:], strict=False)], []
    for line in text.splitlines():
        place, factors, coefficients = line.split("|")
        require(0 <= (piece := int(place)) < len(radii) and len(coefficients.split()) <= MOST_MODES, "A term is amiss.")
        p = fmpq_poly(_numbers(coefficients))(ends[piece] + radii[piece] * (1 + _T)) * radii[piece]
        atoms: list[Atom] = []
        for factor in factors.split():
            if re.fullmatch(r"y\d+", factor):
                p *= y[int(factor[1:])]
                continue
            (component, primes, vertex), *_ = re.findall(r"^w(\d+)('{0,40})(?:@(\d+))?$", factor)
            own, end = (piece, 0) if not vertex else (int(vertex) - 1, 1) if int(vertex) else (0, -1)
            require(int(component) < components and len(atoms) < 2, f"The factor {factor[:40]} is one too many.")
            atoms.append((own * components + int(component), len(primes), end))
            p /= radii[own] ** len(primes)
        terms.append(((_ONE, _ONE, *atoms)[-2], (_ONE, *atoms)[-1], p))
    return _form(terms)


def by_parts(form: Form, orders: list[int]) -> Form:
    """An equal form in which, as far as that is possible, no function has a higher order than its field should."""
    todo, done = form, []
    while todo:
        moved = []
        for pair, p in todo.items():
            excess = {atom: -math.inf if atom[2] else atom[1] - orders[atom[0]] for atom in pair}
            b, a = sorted(pair, key=lambda atom: (excess[atom], atom))
            lower = a[0], a[1] - 1, 0
            if excess[a] <= 0 or (excess[a], a[0]) < (excess[b] + 1, b[0]):
                done.append((a, b, p))
                continue
            if lower == b:
                p = p / 2  # b b' is half the derivative of b^2
            elif not b[2]:
                moved.append((lower, (b[0], b[1] + 1, 0), -p))
            moved.append((lower, b, -p.derivative()))
            moved += [((*lower[:2], end), (*b[:2], b[2] or end), _UNIT * p(end) * end / 2) for end in (-1, 1)]
        todo = _form(moved)
    return _form(done)


def _is_nonnegative(p: Any) -> bool:
    """On [-1, 1]. Without its square factors, it is halved until Bernstein's coefficients or a value decide."""

    def within_0_and_1(q: Any) -> bool:
        if min(fmpq_poly(q.coeffs()[::-1])(_T + 1).coeffs(), default=0) >= 0:
            return True
        return q(0) >= 0 and q(1) >= 0 and within_0_and_1(q(_T / 2)) and within_0_and_1(q((_T + 1) / 2))

    constant, factors = p.factor_squarefree()
    return within_0_and_1(math.prod((q for q, power in factors if power % 2), start=_UNIT * constant)(2 * _T - 1))


def _is_pointwise_nonnegative(form: Form) -> bool:
    """For any values of the atoms, at each t. Bareiss's elimination completes the squares, but at finitely many t."""
    atoms, last = sorted({atom for pair in form for atom in pair}), _UNIT
    rows = [[form.get((a, b), 0 * _T) + form.get((b, a), 0 * _T) for b in atoms] for a in atoms]
    while rows:
        (pivot, *edge), rows = rows[0], [row[1:] for row in rows[1:]]
        if not _is_nonnegative(pivot) or (any(edge) and not pivot):
            return False
        if any(edge):
            rows = [[(pivot * p - edge[i] * edge[j]) / last for j, p in enumerate(row)] for i, row in enumerate(rows)]
            last = pivot
    return True


def _matrix(array: Any) -> Any:
    return fmpq_mat(*array.shape, array.ravel().tolist())


def _array(matrix: Any) -> Any:
    return np.array(matrix.entries(), object).reshape(matrix.nrows(), matrix.ncols())


def _echelon(matrix: Any) -> tuple[Any, list[int]]:
    """The rows of the reduced echelon form that are not zero, and the columns of their pivots."""
    reduced, rank = matrix.rref()
    rows = _array(reduced)[:rank]
    return rows, [int(np.flatnonzero(row)[0]) for row in rows]


def _is_definite(matrix: Any) -> bool:
    """Whether all pivots of L D L' are positive. Balls enclose them, as their fractions would be very long."""
    with ctx.workprec(256 + 2 * len(matrix)):
        rest = np.frompyfunc(arb, 1, 1)(matrix)
        while len(rest) and rest[0, 0] > 0:
            rest = rest[1:, 1:] - np.outer(rest[0, 1:], rest[0, 1:] / rest[0, 0])
    return not len(rest)


def _check_tails(form: Form, orders: list[int], head: int, scales: list[Any]) -> None:
    """Show ``F(r) >= sum(scale^2 |v|^2)`` for tails r, whose leading derivatives v have no Legendre mode below `head`.

    An integral from -1 of a function with modes from n > 0 on has modes from n - 1 on, vanishes at both ends, and has
    at most 2 / (2 n - 1) times its norm. So only products of two functions count, and the lower ones are small.
    """
    terms = [((f, orders[f], 0),) * 2 + (-_UNIT * scales[f] ** 2,) for f in _with_tails(form)]
    for (a, b), p in form.items():
        drops = [orders[f] - order for f, order, end in (a, b) if not end]
        require(min(drops, default=0) >= 0, "Integration by parts leaves a derivative above the given order.")
        if drops == [0, 0]:
            terms.append((a, b, p))
        elif len(drops) == 2 and not (a == b and _is_nonnegative(p)):
            size = sum(abs(_integral(p * fmpq_poly.legendre_p(n))) * (2 * n + 1) / 2 for n in range(len(p)))  # >= |p|
            size *= math.prod(fmpq(2, 2 * (head - k) - 1) for drop in drops for k in range(drop))
            for f, g in ((a[0], b[0]), (b[0], a[0])):  # Young's inequality
                terms.append(((f, orders[f], 0),) * 2 + (-_UNIT * size * scales[f] / scales[g] / 2,))
    require(_is_pointwise_nonnegative(_form(terms)), "The leading terms do not outweigh the others on the tails.")


def _with_tails(form: Form) -> set[int]:
    return {field for pair in form for field, _, end in pair if not end}


class Inequality:
    """A form at the decisions y, and the linear forms that are zero for the w that it is claimed for."""

    def __init__(self, stated: Arrays, y: list[Any]) -> None:
        self.ends, self.components = _numbers(stated.text("ends")), int(stated.ints("components", 1, MOST_FIELDS + 1))
        self.fields = (len(self.ends) - 1) * self.components
        require(0 < self.fields <= MOST_FIELDS, f"An inequality has no field, or more than {MOST_FIELDS}.")
        require(self.ends == sorted(set(self.ends)), "The ends of the pieces do not ascend.")
        parts = [stated, *stated.each("conditions")]
        self.form, *self.conditions = (_read(part.text("terms"), y, self.ends, self.components) for part in parts)
        require([a == _ONE for form in self.conditions for a, _ in form], "A condition is not linear.")
        kinds = {1: stated.ints("even", 0, self.components, None), -1: stated.ints("odd", 0, self.components, None)}
        self.symmetries = [(component, sign) for sign, own in kinds.items() for component in set(own.tolist())]
        is_mirrored = len({a + b for a, b in zip(self.ends, self.ends[::-1], strict=True)}) == 1
        require(is_mirrored or not self.symmetries, "The pieces of a symmetric w do not lie symmetrically.")

    def _implied(self, top: int, moments: int) -> Iterable[Form]:
        """Conditions that hold because w is smooth at the vertices, or symmetric."""
        count, lengths = self.components, np.diff(np.array(self.ends, object))
        for f, k in product(range(self.fields - count), range(top + 1)):
            sides = ((f, 1), (f + count, -1))
            yield _form((_ONE, (g, k, end), _UNIT * end / lengths[g // count] ** k) for g, end in sides)
        for (component, sign), piece in product(self.symmetries, range(len(lengths))):
            f, g = piece * count + component, (len(lengths) - 1 - piece) * count + component
            for k in range(top + 1):
                yield _form([(_ONE, (f, k, 1), _UNIT), (_ONE, (g, k, -1), -_UNIT * sign * (-1) ** k)])
            for n in range(moments):
                yield _form([(_ONE, (f, 0, 0), _T**n), (_ONE, (g, 0, 0), -sign * (-_T) ** n)])

    def check(self, evidence: Arrays) -> None:
        """Write w = h + r with a polynomial h and a tail r, and bound F(h) + 2 F(h, r) + F(r) from below."""
        orders = evidence.ints("orders", 0, 41, self.fields).tolist()
        form, conditions = by_parts(self.form, orders), [by_parts(each, orders) for each in self.conditions]
        if "head" not in evidence:
            return require(_is_pointwise_nonnegative(form), "An integrand is not nonnegative at each point.")
        # With so long a head, every tail obeys the conditions.
        least = max(orders) + max((len(p) for each in conditions for p in each.values()), default=1)
        head = int(evidence.ints("head", least, MOST_MODES))
        bent = int(evidence.ints("bent", head, MOST_MODES))
        scales = [fmpq(*scale.as_integer_ratio()) for scale in evidence.floats("scales", self.fields).tolist()]
        require(min(scales) > 0, "A scale is not positive.")
        _check_tails(form, orders, head, scales)
        top = max((atom[1] for each in (form, *conditions) for pair in each for atom in pair), default=0)
        conditions += self._implied(top, head - max(orders))

        # A field is a sum of powers below its order m, and of m-fold integrals of Legendre polynomials. Those from
        # `modes` on are orthogonal in F to every h. Derivatives from the order m on are free numbers at the ends.
        modes = bent + 2 * max(orders) + max(map(len, form.values()), default=0)
        loose = [_ONE] + [(f, k, end) for f, m in enumerate(orders) for k in range(m, top + 1) for end in (-1, 1)]
        labels = [(n, f) for f, m in enumerate(orders) for n in range(-m, modes if f in _with_tails(form) else head)]
        labels, size = sorted(labels), len(loose) + len(labels)
        require(size <= MOST_COLUMNS, f"The proof needs {size} functions, and the limit is {MOST_COLUMNS}.")
        first, last = (len(loose) + sum(n < stop for n, _ in labels) for stop in (head, bent))
        tables = {atom: ([index], fmpq_mat([[1]])) for index, atom in enumerate(loose)}
        for f, m in enumerate(orders):
            columns = [len(loose) + index for index, label in enumerate(labels) if label[1] == f]
            functions = [fmpq_poly.legendre_p(n) for n in range(len(columns) - m)]
            for k in range(m, -1, -1):  # the coefficients of the k-th derivatives, or their values at an end
                tables[f, k, 0] = columns[k:], fmpq_mat([[p[i] for i in range(len(functions))] for p in functions])
                for end in (-1, 1) if k < m else ():
                    tables[f, k, end] = columns[k:], fmpq_mat([[p(end)] for p in functions])
                functions = [_UNIT] + [p.integral() - p.integral()(-1) for p in functions]

        def block(a: Atom, b: Atom, p: Any) -> Any:
            left, right = tables[a][1], tables[b][1]
            moments = np.array([_integral(p.left_shift(n)) for n in range(left.ncols() + right.ncols())], object)
            hankel = moments[np.add.outer(np.arange(left.ncols()), np.arange(right.ncols()))]
            return _array(left * _matrix(hankel) * right.transpose())

        afford(len(conditions), size)
        gram, rows = np.full((size, size), fmpq(0)), np.full((len(conditions), size), fmpq(0))
        for (a, b), p in form.items():
            gram[np.ix_(tables[a][0], tables[b][0])] += (half := block(a, b, p / 2))
            gram[np.ix_(tables[b][0], tables[a][0])] += half.T
        for row, condition in zip(rows, conditions, strict=True):
            for (a, b), p in condition.items():
                row[tables[b][0]] += block(a, b, p)[0]

        # The columns of h span the heads that obey the conditions, each plus a tail. Any tails would do here, and
        # these make F(h, r) small.
        reduced, pivots = _echelon(_matrix(rows[:, :first]))
        free = sorted(set(range(first)) - set(pivots))
        h = np.full((last, len(free)), fmpq(0))
        h[free, range(len(free))], h[pivots] = fmpq(1), -reduced[:, free]
        middle = arb_mat(_matrix(gram[first:last, first:last]))
        inverse = middle.solve(arb_mat(_matrix(np.eye(last - first, dtype=int))), algorithm="approx")
        inverse = fmpq_mat(last - first, last - first, [entry.mid().fmpq() for entry in inverse.entries()])
        h[first:] = -_array(inverse * (_matrix(gram[first:last, :last]) * _matrix(h)))

        # A mode P_n with the coefficient c in r adds at least 2 c F(h, P_n) + c^2 scale^2 2 / (2 n + 1).
        image = _array(_matrix(gram[:, :last]) * _matrix(h))
        weights = np.array([fmpq(2 * n + 1, 2) / scales[f] ** 2 for n, f in labels if n >= head], object)
        rest = _matrix(h.T) * _matrix(image[:last]) - _matrix(image[first:].T * weights) * _matrix(image[first:])
        kept = _echelon(rest)[1]  # a symmetric matrix is semidefinite if it is definite on a basis of its columns
        require(_is_definite(_array(rest)[np.ix_(kept, kept)]), "An inequality is not shown to hold at the decisions.")


class Inequalities:
    """The best objective of the decisions that satisfy the inequalities and side constraints."""

    def __init__(self, stated: Arrays) -> None:
        self._stated, self._count = stated, int(stated.ints("decisions", 0, 10**6))
        self._maximizes = bool(stated.ints("maximize", 0, 2))
        self.at([fmpq(1)] * self._count, checks_sides=False)

    def at(self, y: list[Any], checks_sides: bool = True) -> tuple[Fraction, list[Inequality]]:
        """The objective and the inequalities, at decisions that satisfy the side constraints."""
        require(len(y) == self._count, f"There are {len(y)} decisions, and not {self._count}.")
        objective = _read(self._stated.text("objective"), y, components=0)
        value = sum((_integral(p) for p in objective.values()), fmpq(0)) / 2
        sides = [_read(side.text("terms"), y) for side in self._stated.each("sides")]
        require(not checks_sides or all(map(_is_pointwise_nonnegative, sides)), "A side constraint is broken.")
        inequalities = [Inequality(each, y) for each in self._stated.each("inequalities")]
        return Fraction(int(value.p), int(value.q)), inequalities

    def bounds(self, evidence: Arrays) -> tuple[Fraction | float, Fraction | float]:
        if "decisions" not in evidence:
            return -math.inf, math.inf
        value, inequalities = self.at(_numbers(evidence.text("decisions")))
        for index, inequality in enumerate(inequalities):
            inequality.check(evidence[f"inequalities.{index}"])
        return (value, math.inf) if self._maximizes else (-math.inf, value)
