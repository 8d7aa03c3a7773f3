"""Reading the terms of an inequality into fixed operators and their coefficients."""

from itertools import combinations
from typing import Any

import firedrake as fd
import numpy as np
import sympy
import ufl
from firedrake.petsc import PETSc
from scipy import sparse

from ..._core import InputError
from ...forms import entanglement
from ...spectral import RankOne
from ._checks import MAX_OPERATORS
from ._splitting import split_form
from ._symbols import Symbols


def read_terms(terms: Any, symbols: Symbols) -> list[tuple[Any, Any]]:
    """Pairs of a SymPy coefficient and a fixed form, matrix or RankOne."""
    single = not isinstance(terms, list | tuple) or (_is_pair(terms) and not isinstance(terms[0], tuple | list))
    forms: dict[Any, Any] = {}
    pairs = []
    for position, term in enumerate([terms] if single else terms):
        name = f"terms[{position}]"
        given, operator = term if _is_pair(term) else (1, term)
        scale = symbols.read(given, f"The coefficient of {name}")
        if isinstance(operator, RankOne):
            pairs += [(scale * c, part) for c, part in _split_rank_one(operator, symbols, name)]
        elif isinstance(operator := read_operator(operator, name), ufl.Form):
            for c, part in split_form(operator, symbols).items():
                if (key := scale * c) not in forms:
                    forms[key] = part
                elif entanglement(total := forms[key] + part):
                    pairs.append((key, part))
                else:
                    forms[key] = total
        else:
            pairs.append((scale, operator))
    pairs = [*forms.items(), *pairs]
    if not 0 < len(pairs) <= MAX_OPERATORS:
        raise InputError(f"The terms give {len(pairs)} operators. Give between 1 and {MAX_OPERATORS}.")
    return pairs


def read_norm(norm: Any, symbols: Symbols) -> Any:
    norm = read_operator(norm, "The norm")
    if isinstance(norm, ufl.Form) and set(split_form(norm, symbols)) - {sympy.S.One}:
        raise InputError("The norm depends on a parameter or a variable. Use a fixed form, such as the H1 product.")
    return norm


def read_operator(operator: Any, name: str) -> Any:
    """A bilinear form, a Firedrake or PETSc matrix, or a SciPy or NumPy matrix."""
    if isinstance(operator, ufl.Form):
        if len(operator.arguments()) != 2:
            raise InputError(
                f"{name} has {len(operator.arguments())} arguments. Give a bilinear form in a TrialFunction and a "
                "TestFunction, or RankOne(l) for the square of a linear form l."
            )
        return operator
    if isinstance(operator, fd.MatrixBase):
        if operator.bcs:
            raise InputError(f"{name} was assembled with boundary conditions. Give them as bcs instead.")
        return operator
    if not _is_operator(operator) or isinstance(operator, RankOne):
        raise InputError(
            f"{name} must be a bilinear form or a PETSc, SciPy or NumPy matrix, not {type(operator).__name__}. "
            "A term may also be a RankOne or a pair (coefficient, operator)."
        )
    return operator


def _is_operator(given: Any) -> bool:
    if isinstance(given, np.ndarray) or sparse.issparse(given):
        return given.ndim == 2
    return isinstance(given, ufl.Form | fd.MatrixBase | PETSc.Mat | RankOne)


def _is_pair(given: Any) -> bool:
    return isinstance(given, tuple | list) and len(given) == 2 and not _is_operator(given[0])


def _split_rank_one(operator: RankOne, symbols: Symbols, name: str) -> list[tuple[Any, RankOne]]:
    functional = operator.functional
    if isinstance(functional, fd.Cofunction | PETSc.Vec) or (
        isinstance(functional, np.ndarray) and functional.ndim == 1
    ):
        return [(1, operator)]
    if not isinstance(functional, ufl.Form) or len(functional.arguments()) != 1:
        raise InputError(f"The RankOne in {name} needs a linear form, a Cofunction, a PETSc Vec or a NumPy vector.")
    parts = split_form(functional, symbols)
    # Cross terms become squares too: 2 l m = (l + m)^2 - l^2 - m^2.
    squares = [(c * (2 * c - sum(parts)), RankOne(part)) for c, part in parts.items()]
    return squares + [(a * b, RankOne(parts[a] + parts[b])) for a, b in combinations(parts, 2)]
