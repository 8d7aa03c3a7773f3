"""Split an integrand, exactly, into a quadratic and pieces that each have a known kind of minorant."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal

from flint import fmpq_mat

from ._algebra import Algebra, Exponents, Field, Polynomial, rational
from ._cores import as_squares, common_factor, components, find_core, guess_core, nonlinear_part, peel, quotient
from ._expressions import Node
from ._gram import MOST_VARIABLES, quartic_squares

Kind = Literal["square", "well", "curve", "ridge", "radial", "tangle"]
Coefficients = dict[Exponents, Node]  # of a quadratic in the jets, by monomial; they are polynomials in the fields

_VARIABLE = Node("variable", value=0)
_SQUARE = Node("power", (_VARIABLE,), Fraction(2))


@dataclass(frozen=True)
class Piece:
    """``factor * function(*arguments)``, where the factor is a polynomial in the fields.

    Attributes
    ----------
    kind
        "square" of a quadratic; "well", the fourth power of a linear argument; "curve", any function of a linear one;
        "ridge", any function of a quadratic; "tangle", any function of several jets; or "radial", any function of a
        distance r, where r^2 is the sum of the ``metric`` times the squared arguments.
    of_square
        A radial piece's function in terms of r^2.
    """

    kind: Kind
    factor: Node
    function: Node
    arguments: list[Coefficients]
    text: str
    metric: tuple[Fraction, ...] = ()
    of_square: Node | None = None


@dataclass(frozen=True)
class Decomposition:
    quadratic: Coefficients
    pieces: list[Piece]
    fields: list[Field]


def decompose(integrand: Any, numbers: Mapping[int, float]) -> Decomposition:
    """``numbers`` has the values of the data that are the same everywhere."""
    expanded = _Splitter(Algebra(integrand, numbers), integrand.jet_names).result()
    if not _tangles(expanded):
        return expanded
    # Squares that the user wrote serve where none can be found, as when their coefficients vary in space.
    spelled = _Splitter(Algebra(integrand, numbers, keep_squares=True), integrand.jet_names).result()
    return min(expanded, spelled, key=_tangles)


def _tangles(decomposition: Decomposition) -> int:
    return sum(piece.kind == "tangle" for piece in decomposition.pieces)


class _Splitter:
    """Moves terms from ``rest`` into pieces, until a quadratic is left."""

    def __init__(self, algebra: Algebra, names: list[str]) -> None:
        self._algebra, self._names = algebra, names
        self._pieces: list[Piece] = []
        self._rest = algebra.by_atoms(algebra.total).get((), algebra.zero)
        self._by_core: dict[str, list[Polynomial]] = {}  # a core, the terms with atoms, and the polynomial terms
        self._tangled: list[Polynomial] = []

    def result(self) -> Decomposition:
        algebra = self._algebra
        for atoms, coefficient in algebra.by_atoms(algebra.total - self._rest).items():
            self._place_atoms(atoms, coefficient)
        for part in components(algebra, nonlinear_part(algebra, self._rest)):
            self._place_polynomial(part)
        for core, with_atoms, polynomial in self._by_core.values():
            self._add_function(core, with_atoms, polynomial)
        self._add_tangles()
        return Decomposition(self._coefficients(self._rest), self._pieces, algebra.fields)

    def _place_atoms(self, atoms: Exponents, coefficient: Polynomial) -> None:
        algebra, term = self._algebra, coefficient * self._algebra.monomial(atoms)
        operation, (inner, *_), value = algebra.atom_of(atoms[0])
        if len(atoms) == 1 and algebra.is_polynomial(inner) and algebra.degree(inner):
            if operation == "power" and value == 2 and algebra.degree(inner) == 2 and not algebra.degree(coefficient):
                self._add_square(coefficient, inner, term)
                return
            if operation == "ln" and (cofactor := quotient(coefficient, inner)) is not None:
                term = cofactor * algebra.x_log_x(atoms[0])  # intervals would not see that it stays finite at zero
        if (core := find_core(algebra, term)) is None:
            self._tangled.append(term)
        else:
            self._group(core)[1] += term

    def _place_polynomial(self, part: Polynomial) -> None:
        algebra = self._algebra
        core = guess_core(algebra, part)
        if core is not None and peel(algebra, part, core, 2):
            self._group(core)[2] += part
        elif (squares := self._squares(part)) is not None:
            for factor, quadratic in squares:
                self._add_square(factor, quadratic, part)
                self._rest -= factor * quadratic**2
        else:
            self._tangled.append(part)
            self._rest -= part

    def _group(self, core: Polynomial) -> list[Polynomial]:
        """Cores that differ by a term without jets share one piece, which can only give a better minorant."""
        return self._by_core.setdefault(str(self._algebra.part(core, 1, 2)), [core, *[self._algebra.zero] * 2])

    def _squares(self, part: Polynomial) -> list[tuple[Polynomial, Polynomial]] | None:
        """Factors in the fields, and quadratics whose squares leave a quadratic of this part."""
        algebra, squares = self._algebra, []
        if algebra.degree(part) != 4 or len(algebra.used_jets(part)) > MOST_VARIABLES:
            return None
        alike: dict[str, list[Polynomial]] = {}
        for fields, terms in algebra.by_fields(part).items():
            lead = terms.leading_coefficient()
            alike.setdefault(str(terms / lead), [terms / lead, algebra.zero])[1] += lead * algebra.monomial(fields)
        for terms, factor in alike.values():
            if algebra.degree(terms) != 4:
                return None
            centre = self._centre(terms)
            centred = algebra.by_jets(nonlinear_part(algebra, self._shifted(terms, centre)))
            for sign in (1, -1):
                if found := quartic_squares(tuple((m, sign * algebra.number(c)) for m, c in sorted(centred.items()))):
                    break
            else:
                return None
            for weight, coefficients in found:
                quadratic = sum(rational(c) * algebra.monomial(m) for m, c in coefficients.items())
                squares.append((sign * rational(weight) * factor, self._shifted(quadratic, [-c for c in centre])))
        return squares

    def _centre(self, quartic: Polynomial) -> list[Any]:
        """The point about which the cubic terms are least."""
        algebra, top = self._algebra, self._algebra.part(quartic, 4)
        columns = [dict(top.derivative(jet).terms()) for jet in range(algebra.jet_count)]
        columns.append(dict((-algebra.part(quartic, 3)).terms()))
        system = fmpq_mat([[column.get(m, 0) for column in columns] for m in sorted(set().union(*columns))])
        reduced, rank = fmpq_mat((system.transpose() * system).tolist()[:-1]).rref()
        centre = [rational(0.0)] * algebra.jet_count
        for row in reduced.tolist()[:rank]:
            centre[next(jet for jet, entry in enumerate(row) if entry)] = row[-1]
        return centre

    def _shifted(self, polynomial: Polynomial, shifts: list[Any]) -> Polynomial:
        generators = self._algebra.context.gens()
        moved = [jet + shift for jet, shift in zip(generators, shifts, strict=False)]
        return polynomial.compose(*moved, *generators[len(moved) :])

    def _add_square(self, factor: Polynomial, quadratic: Polynomial, source: Polynomial) -> None:
        arguments = [self._coefficients(quadratic)]
        self._pieces.append(Piece("square", self._algebra.node(factor), _SQUARE, arguments, self._text(source)))

    def _add_function(self, core: Polynomial, with_atoms: Polynomial, polynomial: Polynomial) -> None:
        algebra, linear = self._algebra, self._algebra.degree(core) == 1
        if squares := None if linear else as_squares(algebra, core):
            core = sum(rational(weight) * form**2 for weight, form in squares)
        elif not with_atoms.is_zero():  # a constant shift would only add rounding
            core = core - algebra.by_fields(algebra.part(core, 0)).get((), 0)

        def peeled(leaf: Polynomial, spare: int = 0) -> tuple[Polynomial, Polynomial]:
            parts = peel(algebra, leaf, core, spare)
            assert parts is not None
            return parts

        powers, low_terms = peeled(polynomial, 2)
        self._rest += low_terms - polynomial
        total, text = with_atoms + powers, self._text(with_atoms + polynomial)
        factor = self._factor(total)
        function = total / factor
        if not linear and function == algebra.core**2:
            self._add_square(factor, core, polynomial)
            return

        def node(variable: Node) -> Node:
            return algebra.node(function, {algebra.jet_count: variable}, lambda leaf: sum(peeled(leaf)))

        scale = algebra.node(factor)
        if squares:
            metric, forms = zip(*squares, strict=True)
            arguments = [self._coefficients(form) for form in forms]
            self._pieces.append(Piece("radial", scale, node(_SQUARE), arguments, text, metric, node(_VARIABLE)))
        else:
            kind: Kind = "ridge" if not linear else "well" if function == algebra.core**4 else "curve"
            self._pieces.append(Piece(kind, scale, node(_VARIABLE), [self._coefficients(core)], text))

    def _add_tangles(self) -> None:
        algebra, by_jets = self._algebra, dict[tuple[int, ...], Polynomial]()
        for term in self._tangled:
            jets = tuple(algebra.used_jets(term))
            by_jets[jets] = by_jets.get(jets, 0) + term
        for jets, total in by_jets.items():
            factor = self._factor(total)
            function = algebra.node(total / factor, {jet: Node("variable", value=i) for i, jet in enumerate(jets)})
            arguments = [self._coefficients(algebra.jets[jet]) for jet in jets]
            kind: Kind = "curve" if len(jets) == 1 else "tangle"
            self._pieces.append(Piece(kind, algebra.node(factor), function, arguments, self._text(total)))

    def _factor(self, terms: Polynomial) -> Polynomial:
        """The polynomial in the fields that leaves the terms with the leading coefficient one."""
        algebra = self._algebra
        factor = common_factor(algebra.split(terms, lambda index: not algebra.is_field(index)).values())
        return factor * (terms / factor).leading_coefficient()

    def _coefficients(self, quadratic: Polynomial) -> Coefficients:
        terms = self._algebra.by_jets(quadratic)
        assert all(len(monomial) <= 2 for monomial in terms)
        return {monomial: self._algebra.node(coefficient) for monomial, coefficient in terms.items()}

    def _text(self, terms: Polynomial) -> str:
        algebra = self._algebra
        if texts := [text for text in dict.fromkeys(algebra.texts(terms)) if text]:
            return "the term with " + " and ".join(texts)
        names = ", ".join(self._names[jet] for jet in algebra.used_jets(terms))
        return f"the term of degree {max(map(algebra.degree, algebra.leaves(terms)))} in {names}"
