"""From an inequality on an interval to its `Functional`, on as many pieces as that needs."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ._affine import NOISE
from ._by_parts import reduce_functional
from ._conditions import check_clamped, read_conditions
from ._cuts import grade, resolve
from ._functional import Functional
from ._inequality import IntegralInequality
from ._layout import Layout
from ._poles import cleared, has_pole, is_degenerate
from ._reader import BLURRED, TermReader
from ._terms import Terms, series_of


class Posed(NamedTuple):
    """With two flags: rounding was taken for zero; the values of a Function cancel."""

    functional: Functional
    layout: Layout
    has_ties: bool
    is_blurred: bool


def pose(
    inequality: IntegralInequality, reader: TermReader, substituted: Callable[[Terms], Terms], depth: int
) -> Posed:
    """Towards a singular end there are ``depth`` ever shorter pieces. Collective."""
    partition, arithmetic = reader.partition, reader.arithmetic
    stated = substituted(reader.integrand(inequality.F))
    is_sampled, arithmetic.is_sampled = arithmetic.is_sampled, False
    conditions, symmetries = read_conditions(inequality, reader)
    layout, noise = Layout(partition, symmetries), NOISE * arithmetic.is_sampled
    integrand, *conditions = map(layout.folded, [stated, *conditions, *layout.joins([stated, *conditions])])

    def clear(ends: list[tuple[int, int]]) -> None:
        nonlocal integrand, conditions
        for piece, end in ends:
            grade(partition, end, depth)
            integrand, conditions = cleared(integrand, conditions, layout, piece, end)

    clear(singular := [end for end in layout.ends if has_pole(integrand, layout, *end)])
    resolve(integrand, layout, {piece for piece, _ in singular})
    functional = reduce_functional(integrand, conditions, layout, noise)
    divisions = len(layout.divisions)
    clear(degenerate := [end for end in layout.ends if end not in singular and is_degenerate(functional, *end)])
    if len(layout.divisions) > divisions:
        functional = reduce_functional(integrand, conditions, layout, noise)
    check_clamped(inequality, tuple(np.reshape(functional.orders, (len(partition), -1)).max(axis=0)))
    is_blurred = False
    if is_sampled or arithmetic.is_sampled:
        before = max((np.abs(series_of(each)).max() for each in stated.values()), default=0)
        after = max((np.abs(each.values).max(initial=0) for each in functional.terms.values()), default=0)
        is_blurred = arithmetic.is_blurred or after < BLURRED * before
    functional = replace(functional, singular=tuple(singular + degenerate))
    return Posed(functional, layout, reader.forgave or functional.has_ties, is_blurred)
