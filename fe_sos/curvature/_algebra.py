"""An integrand multiplied out in exact rational arithmetic, so that its spelling no longer matters.

The generators are the jets, one core (see `_cores`), the fields, and the *atoms*: whatever is not a sum or a product.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from flint import fmpq, fmpq_mpoly_ctx

from ._expressions import Node

Polynomial = Any
Exponents = tuple[int, ...]

_MOST_TERMS = 5000  # a larger power or product stays an atom
_HIGHEST_POWER = 64
_POLYNOMIAL_STEPS = ("number", "datum", "jet", "sum", "product")


class Atom(NamedTuple):
    """A `Node` whose operands are polynomials."""

    operation: str
    operands: tuple[Polynomial, ...]
    value: Any = None


class Field(NamedTuple):
    """A datum that varies: its "value", its "reciprocal", or for a condition 1 where it "holds" or "fails"."""

    kind: str
    datum: int


def fraction(number: Any) -> Fraction:
    return Fraction(int(number.p), int(number.q))


def rational(number: Fraction | float) -> Any:
    return fmpq(*number.as_integer_ratio())


class Algebra:
    """The steps of an integrand as the polynomial ``total``.

    ``numbers`` has the data that are the same everywhere. With ``keep_squares``, the square of a quadratic is an atom.
    """

    def __init__(self, integrand: Any, numbers: Mapping[int, float], keep_squares: bool = False) -> None:
        self.jet_count = len(integrand.jets)
        self.fields: list[Field] = []
        self.atoms: list[Atom] = []
        self._keep_squares = keep_squares
        self._first_field = self.jet_count + 1
        self._first_atom = self._first_field + 4 * len(integrand.data)
        room = sum(4 for step in integrand.steps if step.operation not in _POLYNOMIAL_STEPS)
        room += sum(2 for step in integrand.steps if step.operation == "product")
        self.context = fmpq_mpoly_ctx.get(("x", self._first_atom + room), "lex")
        self.zero = self.context.constant(0)
        self.jets = [self.context.gen(index) for index in range(self.jet_count)]
        self.core = self.context.gen(self.jet_count)
        self._texts: dict[int, str] = {}
        results: list[Polynomial] = []
        for index, step in enumerate(integrand.steps):
            results.append(self._perform(step, [results[operand] for operand in step.operands], integrand, numbers))
            self._texts = dict.fromkeys(range(len(self.atoms)), integrand.texts.get(index, "")) | self._texts
        self.total = results[integrand.result]

    def _perform(self, step: Any, operands: list[Polynomial], integrand: Any, numbers: Mapping[int, float]) -> Any:
        match step.operation:
            case "number":
                return self.zero + rational(step.value)
            case "datum" if step.value in numbers:
                return self.zero + rational(numbers[step.value])
            case "datum":
                return self._field("value", step.value)
            case "jet":
                return self.jets[step.value]
            case "sum":
                return sum(operands, self.zero)
            case "product":
                return self._product(*operands)
            case "power":
                return self._power(operands[0], Fraction(step.value))
            case "quotient":
                divisor = integrand.steps[step.operands[1]]
                if divisor.operation == "datum" and (divisor.value not in numbers or operands[1].is_zero()):
                    return operands[0] * self._field("reciprocal", divisor.value)
                return self._product(operands[0], self._power(operands[1], Fraction(-1)))
            case "select":
                return self._select(integrand.steps[step.operands[0]].value, *operands)
            case "choose":
                return self.atom("select", *operands)
            case "maximum":
                return self._maximum(*operands)
            case "raise":
                return self._raise(*operands)
        return self._power(operands[0], Fraction(1, 2)) if step.value == "sqrt" else self.atom(step.value, *operands)

    def _field(self, kind: str, datum: int) -> Polynomial:
        if Field(kind, datum) not in self.fields:
            self.fields.append(Field(kind, datum))
        return self.context.gen(self._first_field + self.fields.index(Field(kind, datum)))

    def atom(self, operation: str, *operands: Polynomial, value: Any = None) -> Polynomial:
        atom = Atom(operation, operands, value)
        if atom not in self.atoms:
            self.atoms.append(atom)
        return self.context.gen(self._first_atom + self.atoms.index(atom))

    def x_log_x(self, logarithm: int) -> Polynomial:
        """This generator, which is the atom ln(x), times x."""
        product = self.atom("xlogx", *self.atom_of(logarithm).operands)
        self._texts.setdefault(len(self.atoms) - 1, self._texts[logarithm - self._first_atom])
        return product

    def _product(self, left: Polynomial, right: Polynomial) -> Polynomial:
        if left is right:
            return self._power(left, Fraction(2))
        if len(left) * len(right) > _MOST_TERMS**1.5:
            left, right = (self.atom("power", factor, value=Fraction(1)) for factor in (left, right))
        return left * right

    def _power(self, base: Polynomial, exponent: Fraction) -> Polynomial:
        if exponent == -1 and base.is_constant() and not base.is_zero():
            return self.zero + 1 / base.coeffs()[0]
        if exponent.denominator == 1 and 0 <= exponent <= _HIGHEST_POWER:
            kept = self._keep_squares and exponent == 2 and self.is_polynomial(base) and self.degree(base) == 2
            used = sum(degree > 0 for degree in base.degrees())
            terms = min(
                math.comb(len(base) + int(exponent), len(base)),
                math.comb(used + int(exponent) * max(int(base.total_degree()), 0), used),
            )
            if terms <= _MOST_TERMS and not kept:
                return base ** int(exponent)
        return self.atom("power", base, value=exponent)

    def _raise(self, base: Polynomial, exponent: Polynomial) -> Polynomial:
        if exponent.is_constant():
            return self._power(base, self.number(exponent))
        if self.is_polynomial(exponent) and not self.degree(exponent):
            return self.atom("power", base, exponent)
        return self.atom("exp", exponent * self.atom("ln", base))

    def _maximum(self, left: Polynomial, right: Polynomial) -> Polynomial:
        if all(self.is_polynomial(side) and 1 <= self.degree(side) <= 2 for side in (left, right)):
            return right + self.atom("select", left - right, left - right, self.zero)  # of one argument, not two
        return self.atom("select", left - right, left, right)

    def _select(self, datum: int, condition: Polynomial, *branches: Polynomial) -> Polynomial:
        """By a condition without u."""
        if condition.is_constant():
            return branches[condition.is_zero()]
        total = self.zero
        for kind, branch in zip(("holds", "fails"), branches, strict=True):
            taken, polynomial = self._field(kind, datum), self.by_atoms(branch).get((), self.zero)
            total += taken * polynomial
            if branch != polynomial:  # a factor of zero would not hide where the branch is undefined
                total += self.atom("select", 2 * taken - 1, branch - polynomial, self.zero)
        return total

    def number(self, constant: Polynomial) -> Fraction:
        return fraction(constant.coeffs()[0]) if len(constant) else Fraction(0)

    def split(self, polynomial: Polynomial, chosen: Callable[[int], bool]) -> dict[Exponents, Polynomial]:
        """The coefficient of each monomial in the chosen generators. A monomial lists these, with repeats."""
        parts: dict[Exponents, dict[Exponents, Any]] = {}
        mask = [chosen(index) for index in range(self.context.nvars())]
        for powers, coefficient in polynomial.terms():
            key = tuple(index for index, power in enumerate(powers) if power and mask[index] for _ in range(power))
            rest = tuple(0 if masked else power for masked, power in zip(mask, powers, strict=True))
            parts.setdefault(key, {})[rest] = coefficient
        return {key: self.context.from_dict(terms) for key, terms in parts.items()}

    def by_atoms(self, polynomial: Polynomial) -> dict[Exponents, Polynomial]:
        return self.split(polynomial, lambda index: index >= self._first_atom)

    def by_jets(self, polynomial: Polynomial) -> dict[Exponents, Polynomial]:
        return self.split(polynomial, lambda index: index < self.jet_count)

    def by_fields(self, polynomial: Polynomial) -> dict[Exponents, Polynomial]:
        return self.split(polynomial, self.is_field)

    def is_field(self, generator: int) -> bool:
        return self._first_field <= generator < self._first_atom

    def monomial(self, generators: Exponents) -> Polynomial:
        return math.prod(map(self.context.gen, generators), start=self.zero + 1)

    def atom_of(self, generator: int) -> Atom:
        return self.atoms[generator - self._first_atom]

    def is_polynomial(self, polynomial: Polynomial) -> bool:
        return all(degree <= 0 for degree in polynomial.degrees()[self._first_atom :])

    def degree(self, polynomial: Polynomial) -> int:
        """In the jets."""
        return max((int(sum(powers[: self.jet_count])) for powers in polynomial.monoms()), default=0)

    def part(self, polynomial: Polynomial, least: int, most: float | None = None) -> Polynomial:
        """The terms of this degree in the jets, or of these degrees."""
        most = least if most is None else most
        return self.context.from_dict(
            {e: c for e, c in polynomial.terms() if least <= int(sum(e[: self.jet_count])) <= most}
        )

    def leaves(self, polynomial: Polynomial) -> Iterator[Polynomial]:
        """The polynomials in the jets that it is built from, the innermost first."""
        for atoms, coefficient in self.by_atoms(polynomial).items():
            for generator in dict.fromkeys(atoms):
                for operand in self.atom_of(generator).operands:
                    yield from self.leaves(operand)
            if self.degree(coefficient):
                yield coefficient

    def used_jets(self, polynomial: Polynomial) -> list[int]:
        degrees = [leaf.degrees() for leaf in self.leaves(polynomial)]
        return [jet for jet in range(self.jet_count) if any(powers[jet] > 0 for powers in degrees)]

    def texts(self, polynomial: Polynomial) -> list[str]:
        """How the user wrote its outermost atoms."""
        outer = {generator - self._first_atom for atoms in self.by_atoms(polynomial) for generator in atoms}
        return [self._texts.get(index, "") for index in sorted(outer)]

    def node(
        self,
        polynomial: Polynomial,
        variables: Mapping[int, Node] | None = None,
        rewrite: Callable[[Polynomial], Polynomial] = lambda leaf: leaf,
    ) -> Node:
        """In Horner's form. ``rewrite`` turns each leaf into a polynomial in the generators that have ``variables``."""
        known = dict(variables or {})

        def generator(index: int) -> Node:
            if index not in known and self.is_field(index):
                known[index] = Node("field", value=index - self._first_field)
            elif index not in known:
                atom = self.atom_of(index)
                known[index] = Node(atom.operation, tuple(map(convert, atom.operands)), atom.value)
            return known[index]

        def convert(part: Polynomial) -> Node:
            terms = (self.monomial(atoms) * rewrite(leaf) for atoms, leaf in self.by_atoms(part).items())
            order = [*range(self._first_atom, self.context.nvars()), *range(self._first_atom)]
            return _horner(list(sum(terms, self.zero).terms()), order, generator)

        return convert(polynomial)


def _horner(terms: list[tuple[Exponents, Any]], order: Sequence[int], generator: Callable[[int], Node]) -> Node:
    position = next((place for place, index in enumerate(order) if any(powers[index] for powers, _ in terms)), None)
    if position is None:
        return Node("number", value=fraction(terms[0][1]) if terms else Fraction(0))
    index, result = order[position], None
    powers = sorted({int(exponents[index]) for exponents, _ in terms}, reverse=True)
    for power, lower in zip(powers, [*powers[1:], 0], strict=True):
        coefficient = _horner([term for term in terms if term[0][index] == power], order[position + 1 :], generator)
        result = coefficient if result is None else Node("sum", (result, coefficient))
        if step := power - lower:
            factor = generator(index) if step == 1 else Node("power", (generator(index),), Fraction(step))
            is_one = result.operation == "number" and result.value == 1
            result = factor if is_one else Node("product", (result, factor))
    assert result is not None
    return result
