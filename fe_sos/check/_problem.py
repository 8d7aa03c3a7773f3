"""The statement: sums over points of a weight times an integrand, which is a program on the jets and the data."""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mpoly_ctx

from ._archive import Arrays, afford, require
from ._exact import ONE, Box, Exact, Polynomials

FUNCTIONS = "exp ln xlogx sin cos tan sinh cosh tanh asin acos atan erf abs".split()
_LEAVES = ("number", "jet", "datum", "weight", "field", "variable")
_ARITY = {"sum": 2, "product": 2, "power": 2, "select": 3, "choose": 3} | dict.fromkeys(FUNCTIONS, 1)
MOST_STEPS, MOST_LETTERS = 10**5, 2**22  # of a program
MOST_SYMBOLS, MOST_TERMS, HIGHEST_DEGREE, MOST_BITS = 500, 2 * 10**5, 64, 2**14  # of a line's polynomial


class Program:
    """A line is a leaf with its number, or an operation on earlier lines. The last line lists the results."""

    def __init__(self, arrays: Arrays) -> None:
        too_long = f"{arrays.prefix}.program passes the limits of {MOST_STEPS} steps or {MOST_LETTERS} characters."
        require(len(text := arrays.text("program")) <= MOST_LETTERS, too_long)
        *lines, (last, *results) = (line.split() for line in text.splitlines())
        require(len(lines) <= MOST_STEPS, too_long)
        self.steps: list[tuple[str, list[Any]]] = []
        for name, *words in lines:
            pattern, arity = r"-?\d+(/\d+)?" if name == "number" else r"\d+", 1 if name in _LEAVES else _ARITY.get(name)
            valid = len(words) == arity and all(re.fullmatch(pattern, word) for word in words)
            valid = valid and (name in _LEAVES or max(map(int, words)) < len(self.steps))
            require(valid, f"Line {len(self.steps)} of {arrays.prefix}.program is no step.")
            self.steps.append((name, [Fraction(word) if name == "number" else int(word) for word in words]))
        self.results = [int(word) for word in results]
        valid = last == "results" and bool(self.results) and all(0 <= line < len(lines) for line in self.results)
        require(valid, f"{arrays.prefix}.program does not end with its results.")

    def run(self, leaf: Callable[[str, Any], Any], operation: Callable[[int, str, list[Any]], Any]) -> list[Any]:
        """The value of each line."""
        values: list[Any] = []
        for line, (name, words) in enumerate(self.steps):
            values.append(leaf(name, *words) if name in _LEAVES else operation(line, name, [values[i] for i in words]))
        return values


class Part:
    """Some cells, facets or nodes, the *entities*. Arrays over points and entities may have either axis of length 1."""

    def __init__(self, arrays: Arrays, size: int, results: int = 1) -> None:
        self.slots = arrays.ints("slots", 0, size, None, None)
        self.weights = arrays.floats("weights", None, self.slots.shape[1])
        self.shape = tuple((1, length) for length in self.weights.shape)
        self.data = [datum.floats("values", *self.shape) for datum in arrays.each("data")]
        self.jets = []
        for jet in arrays.each("jets"):
            columns = jet.ints("columns", 0, len(self.slots), None)
            afford(len(columns), *self.weights.shape)
            self.jets.append((columns, jet.floats("basis", len(columns), *self.shape)))
        self.program = Program(arrays)
        require(len(self.program.results) == results, f"{arrays.prefix}.program does not have {results} results.")
        for name, words in self.program.steps:
            require(name not in ("weight", "field", "variable"), f"{arrays.prefix}.program refers to evidence.")
            if name == "select":
                kind, (index, *_) = self.program.steps[words[0]]
                mask = self.data[index] if kind == "datum" else index if kind == "number" else math.nan
                require(np.isin(mask, (0, 1)), f"A select of {arrays.prefix}.program goes by more than 0 and 1.")

    def jet(self, index: int, x: Any, absolute: bool = False) -> Exact:
        columns, basis = self.jets[index]
        variables, labels = np.unique(self.slots[columns], return_inverse=True)
        local = Exact.of(x[variables])[labels.reshape(len(columns), 1, self.slots.shape[1])]
        return (Exact.of(abs(basis) if absolute else basis) * local).sum(0)

    def expanded(self, coefficients: dict[tuple[int, ...], Exact]) -> list[Polynomials]:
        """Terms with a row for each entity: the sum over its points of a polynomial in the jets of d."""
        bases, count = [Exact.of(basis) for _, basis in self.jets], self.slots.shape[1]

        @cache
        def product(jets: tuple[int, ...]) -> dict[tuple[int, ...], Exact]:
            terms: dict[tuple[int, ...], Exact] = {} if jets else {(): Exact([[1]])}
            for monomial, value in product(jets[:-1]).items() if jets else ():
                for index, column in enumerate(self.jets[jets[-1]][0].tolist()):
                    _add(terms, tuple(sorted((*monomial, column))), value * bases[jets[-1]][index])
                afford(len(terms), max(self.weights.size, 256))
            return terms

        totals: dict[tuple[int, ...], Exact] = {}
        for jets, coefficient in coefficients.items():
            coefficient = Exact(np.broadcast_to(coefficient.ints, self.weights.shape), coefficient.unit)
            if all(self.jets[jet][1].shape[1] == 1 for jet in jets):
                coefficient = coefficient.sum(0)[None]
            for monomial, value in product(jets).items():
                _add(totals, monomial, (coefficient * value).sum(0))
        product.cache_clear()
        return [Polynomials(np.arange(count), self.slots[list(m)].T, v) for m, v in totals.items()]


def _add(terms: dict[Any, Exact], key: Any, value: Exact) -> None:
    terms[key] = terms[key] + value if key in terms else value


def _bits(polynomial: Any) -> int:
    return max((coefficient.height_bits() for coefficient in polynomial.coeffs()), default=0)


class Algebra:
    """Programs on a part as polynomials with rational coefficients, about the point x.

    The first symbols are the jets of the step d. Each other one stands for an array or is an *atom*: a function of
    polynomials, taken as zero where it is undefined. So an identity of polynomials holds at every point.
    """

    def __init__(
        self, part: Part, x: Any, moving: bool = True, fields: Sequence[Arrays] = (), symbols: int = 0
    ) -> None:
        """Unless it is ``moving``, d is zero. The evidence may bring ``fields``, and programs with more ``symbols``."""
        self.part, self._x, self._moving, self._fields, self._count = part, x, moving, fields, len(part.jets)
        symbols += 2 * self._count + len(part.data) + len(fields) + 1 + self.room(part.program)
        require(symbols <= MOST_SYMBOLS, f"An integrand has more than the limit of {MOST_SYMBOLS} symbols.")
        self._context = fmpq_mpoly_ctx.get(("x", symbols), "lex")
        self._numbers: dict[Any, int] = {}
        self._words = 0  # of memory, in all the polynomials so far
        self.arrays: dict[int, Exact] = {}
        self.weight = self.symbol("weight", lambda: Exact.of(part.weights))
        self.lines = self.run(part.program)
        self.results = [self.weight * self.lines[line] for line in part.program.results]
        self.is_exact = all(map(self.is_polynomial, self.lines))  # no step can be undefined

    @staticmethod
    def room(program: Program) -> int:
        """At least the number of its atoms."""
        return sum(name in ("power", "choose", *FUNCTIONS) for name, _ in program.steps)

    def symbol(self, key: Any, array: Callable[[], Exact] | None = None) -> Any:
        if key not in self._numbers:
            self._numbers[key] = self._count + len(self._numbers)
            self.arrays |= {self._numbers[key]: array()} if array else {}
        return self._context.gen(self._numbers[key])

    def run(self, program: Program, variable: Any = None) -> list[Any]:
        def leaf(name: str, index: Any) -> Any:
            if name == "number":
                return self._context.constant(fmpq(index.numerator, index.denominator))
            if name == "jet":
                here = self.symbol((name, index), lambda: self.part.jet(index, self._x))
                return here + self._context.gen(index) if self._moving else here
            if name == "datum":
                return self.symbol((name, index), lambda: Exact.of(self.part.data[index]))
            if name == "field":
                return self.symbol(
                    (name, index), lambda: Exact.of(self._fields[index].floats("values", *self.part.shape))
                )
            require(name == "weight" or variable is not None, "Only the function of a curve has a variable.")
            return self.weight if name == "weight" else variable

        return program.run(leaf, lambda _, name, operands: self._operation(name, *operands))

    def product(self, left: Any, right: Any) -> Any:
        afford(len(left), len(right), 16 + (self._context.nvars() + _bits(left) + _bits(right)) // 64)
        return self._limited(left * right)

    def _limited(self, result: Any) -> Any:
        bits = _bits(result)
        fits = len(result) <= MOST_TERMS and result.total_degree() <= HIGHEST_DEGREE and bits <= MOST_BITS
        require(fits, f"A line passes the limits of {MOST_TERMS} terms, degree {HIGHEST_DEGREE} or {MOST_BITS} bits.")
        self._words += len(result) * (1 + self._context.nvars() // 8 + bits // 64)
        afford(self._words)
        return result

    def _operation(self, name: str, a: Any, b: Any = None, c: Any = None) -> Any:
        if name in ("sum", "product"):
            return self._limited(a + b) if name == "sum" else self.product(a, b)
        if name in ("select", "choose"):  # the atom is 1 where a is positive, and else 0
            mask = a if name == "select" else self.symbol(("positive", str(a)))
            return self._limited(c + self.product(mask, b - c))
        if name == "xlogx":
            return self.product(a, self._operation("ln", a))
        if name == "power" and b == -1 and a.is_constant() and a != 0:
            return self._context.constant(1 / a.coeffs()[0])
        if name == "power" and (power := next((k for k in range(HIGHEST_DEGREE + 1) if b == k), None)) is not None:
            result = self._context.constant(1)
            for _ in range(power):
                result = self.product(result, a)
            return result
        return self.symbol((name, str(a), str(b)))

    def about_zero(self, polynomial: Any) -> Any:
        """The same, with the first symbols standing for the jets of x + d."""
        symbols = self._context.gens()
        jets = [
            symbols[j] - self._context.gen(self._numbers["jet", j]) if ("jet", j) in self._numbers else symbols[j]
            for j in range(self._count)
        ]
        return polynomial.compose(*jets, *symbols[self._count :])

    def must_exist(self, name: str, operands: list[Any]) -> bool:
        """Whether the integrand takes this step outside of all branches, so that it is undefined if the step is."""
        steps, needed = self.part.program.steps, set(self.part.program.results)
        for line in reversed(range(len(steps))):
            kind, words = steps[line]
            if line in needed and kind not in (*_LEAVES, "select", "choose"):
                if kind == name.replace("xlogx", "ln") and [self.lines[i] for i in words] == operands:
                    return True
                needed.update(words)
        return False

    def is_polynomial(self, polynomial: Any) -> bool:
        return all(power <= 0 or i < self._count or i in self.arrays for i, power in enumerate(polynomial.degrees()))

    def coefficients(self, polynomial: Any) -> dict[tuple[int, ...], Exact]:
        """The array that multiplies each monomial in the jets of d."""
        require(self.is_polynomial(polynomial), "A term that is no polynomial is left over in a proof.")
        groups: dict[tuple[int, ...], list[Any]] = {}
        for powers, value in polynomial.terms():
            factors = [symbol for symbol, power in enumerate(powers) if power for _ in range(power)]
            jets = tuple(symbol for symbol in factors if symbol < self._count)
            groups.setdefault(jets, []).append((factors[len(jets) :], Fraction(int(value.p), int(value.q))))
        return {jets: self._horner(terms) for jets, terms in groups.items()}

    def _horner(self, terms: list[tuple[list[int], Fraction]]) -> Exact:
        summands = []
        while counts := Counter(symbol for factors, _ in terms for symbol in set(factors)):
            symbol = max(counts, key=lambda symbol: (counts[symbol], self.arrays[symbol].ints.size))
            inner = [(f[: f.index(symbol)] + f[f.index(symbol) + 1 :], value) for f, value in terms if symbol in f]
            summands.append(self.arrays[symbol] * self._horner(inner))
            terms = [term for term in terms if symbol not in term[0]]
        summands += [Exact(1 if value > 0 else -1, abs(value)) for _, value in terms]
        return sum(summands[-2::-1], summands[-1])


@dataclass(frozen=True, eq=False)
class Constraint:
    """``count`` matrices of this size are semidefinite, or zero. Their entries are the rows from ``first`` on.

    An ``integral`` is the sum of its parts. Otherwise each entity of each part has its own matrix.
    """

    parts: list[Part]
    integral: bool
    equality: bool
    size: int
    count: int
    first: int

    @property
    def rows(self) -> slice:
        return slice(self.first, self.first + self.count * self.size**2)


class Problem:
    """Minimize the energy for ``low <= x <= high``, under the constraints.

    Polynomials of a known sign are numbered as *rows*: 0 is one, ``1 + i`` is ``(x[i] - low[i]) (high[i] - x[i])``,
    and the constraints' entries follow.
    """

    def __init__(self, arrays: Arrays) -> None:
        self.low = arrays.floats("low", None, infinite=True)
        self.size = len(self.low)
        self.high, self.units = arrays.floats("high", self.size, infinite=True), arrays.floats("units", self.size)
        valid = (self.low <= self.high) & (self.low < math.inf) & (self.high > -math.inf) & (self.units != 0)
        require(self.size and valid.all(), "The problem's bounds hold no point, or a unit is zero.")
        require("energy.count" in arrays and "constraints.count" in arrays, "The problem is incomplete.")
        self.energy = [Part(part, self.size) for part in arrays.each("energy")]
        self.constraints: list[Constraint] = []
        self.row_count = 1 + self.size
        for each in arrays.each("constraints"):
            integral, equality = (bool(each.ints(name, 0, 2)) for name in ("integral", "equality"))
            size = int(each.ints("size", 1, 2 if integral or equality else 65))
            parts = [Part(part, self.size, size**2) for part in each.each("parts")]
            count = 1 if integral else sum(part.slots.shape[1] for part in parts)
            self.constraints.append(Constraint(parts, integral, equality, size, count, self.row_count))
            self.row_count += count * size**2
        afford(self.row_count)

    def rows(self, constraints: Sequence[Constraint], box: Box) -> Polynomials:
        """The entries of these constraints, as polynomials in d."""
        found = []
        for constraint in constraints:
            first, step = constraint.first, 0 if constraint.integral else constraint.size**2
            for part in constraint.parts:
                algebra = Algebra(part, box.centre)
                for entry, result in enumerate(algebra.results):
                    own = box.without_fixed(Polynomials.sum(part.expanded(algebra.coefficients(result))))
                    found.append(own._replace(rows=first + entry + step * own.rows))
                first += step * part.slots.shape[1]
        return Polynomials.sum(found)


def constants(rows: Any, values: Exact) -> Polynomials:
    return Polynomials(rows, np.full((len(rows), 0), ONE), values)


def linear(rows: Any, variables: Any, values: Exact) -> Polynomials:
    return Polynomials(rows, variables[:, None], values)
