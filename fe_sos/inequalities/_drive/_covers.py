"""Inequalities for all values of a Constant: samples give the outer side, and pieces of the range the inner one."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import firedrake as fd
import ufl

from ..._core import InputError
from ...forms import mesh_of
from ...sdp import Status
from .._reading._for_all import PolynomialForm
from .._reading._inequality import IntegralInequality, terminals, without_differentials
from ._search import Search

_MOST_ROUNDS, _MOST_PIECES = 40, 100
_ACTIVE = 0.01  # of the largest share in the certificate: pieces with more are cut
_SHARE = 0.5  # of the tolerance, which the pieces may lose
_TAIL_GROWTH = 4.0
_PATIENCE = 4  # rounds that may pass without a smaller finite loss, or without a try at the inner side


class Cover:
    """One inequality, whose range is cut at ``cuts``. Without a range it stands for itself."""

    def __init__(self, inequality: IntegralInequality) -> None:
        self.inequality, self._range = inequality, inequality.for_all
        if self._range is not None:
            low, high = float(self._range.low), float(self._range.high)
            parts = [part.reconstruct(without_differentials(part.integrand())) for part in inequality.F.integrals()]
            self._form = PolynomialForm(ufl.Form(parts), self._range.parameter)
            last = high if high < math.inf else low + _TAIL_GROWTH * max(abs(low), 1.0)
            self.cuts = sorted({low, low / 2 + last / 2, last, high})

    def samples(self) -> list[tuple[float, IntegralInequality]]:
        if self._range is None:
            return [(math.nan, self.inequality)]
        return self._stated([(cut, self._form.at(cut)) for cut in self.cuts if cut < math.inf])

    def pieces(self) -> list[tuple[float, IntegralInequality]]:
        """Each with the start of its piece. The last coefficient of a piece is the first of the next."""
        if self._range is None:
            return self.samples()
        forms = [(start, self._form.implying(start, end)) for start, end in pairwise(self.cuts)]
        listed = [(start, form) for start, own in forms[:-1] for form in own[:-1] or own]
        return self._stated(listed + [(forms[-1][0], form) for form in forms[-1][1]])

    def split(self, start: float) -> bool:
        if self._range is None or len(self.cuts) > _MOST_PIECES:
            return False
        end, count = self.cuts[self.cuts.index(start) + 1], len(self.cuts)
        further = start + (_TAIL_GROWTH - 1) * (start - self.cuts[0])
        cut = start / 2 + end / 2 if end < math.inf else further
        try:
            self._form.implying(start, cut), self._form.implying(cut, end)
        except InputError:  # its powers leave the range of floats
            return False
        self.cuts = sorted({*self.cuts, cut})
        return len(self.cuts) > count

    def _stated(self, forms: list[tuple[float, Any]]) -> list[tuple[float, IntegralInequality]]:
        w, bcs = self.inequality.w, self.inequality.bcs
        nothing = fd.Constant(0.0) * ufl.inner(w, w) * ufl.dx(mesh_of(w))  # a coefficient need not depend on w
        return [(value, IntegralInequality(form + nothing, w, bcs)) for value, form in forms if not form.empty()]


def search_ranges(first: Search, restated: Callable[[list[IntegralInequality]], Search], degrees: list[int]) -> None:
    """Cut the pieces that hold the decisions back until they cost little, and then raise the degree. Collective."""
    statement = first.statement
    parameters = [each.for_all.parameter for each in statement.inequalities if each.for_all]
    if statement.parameter is not None or first.levels is not None:
        raise InputError("ForAll cannot be combined with bisect, or with an inequality in two or three dimensions.")
    if any(parameter is item for parameter in parameters for item in statement.decisions.items):
        raise InputError("The Constant of ForAll is also a decision. Use one Constant for each role.")
    others = [terminal for stated in statement.without_fields() for terminal in terminals(stated)]
    if any(parameter is terminal for parameter in parameters for terminal in others):
        raise InputError("The Constant of ForAll stands in the objective or a side constraint. Use another one there.")
    covers = [Cover(each) for each in statement.inequalities]

    def solved(parts: Callable[[Cover], list[Any]], degree: int, inner: bool) -> tuple[Search, list[Any]]:
        listed = [(cover, value, each) for cover in covers for value, each in parts(cover)]
        search = restated([inequality for _, _, inequality in listed])
        search.wants_inner = inner
        search.raise_degree([degree], None)
        return search, listed

    for degree in degrees:
        first.degree, before, losses = degree, first.upper, []
        for rounds in range(1, _MOST_ROUNDS + 1):
            _keep_outer(first, covers, *solved(Cover.samples, degree, False))
            if first.lower == math.inf or first.run.must_stop():
                return
            pieces, listed = solved(Cover.pieces, degree, rounds % _PATIENCE == 0)  # in case time runs out
            _keep_inner(first, pieces)
            cost = pieces.lower if pieces.estimate is None or pieces.lower == math.inf else pieces.estimate
            if cost < math.inf and cost - first.lower <= _SHARE * first.accuracy * abs(cost):
                break
            losses.append(cost - first.lower)
            if len(losses) > _PATIENCE and losses[-1 - _PATIENCE] <= losses[-1] < math.inf:
                break
            shares = [share for share, _ in pieces.critical]
            chosen = zip(listed, shares, strict=False)
            active = dict.fromkeys(
                (cover, start) for (cover, start, _), share in chosen if share > _ACTIVE * max(shares)
            )
            if not sum(cover.split(start) for cover, start in active):
                break
        pieces = solved(Cover.pieces, degree, True)[0]
        first.inner_status, first.equations_lost = pieces.inner_status, pieces.equations_lost
        if pieces.lower == math.inf:  # which ends the search before its inner side
            first.inner_status = Status.INFEASIBLE
        _keep_inner(first, pieces)
        first.stalled = first.upper == before < math.inf
        first.report(printed=True)
        unbounded = first.point is not None and first.inner_status is Status.UNBOUNDED
        if first.is_closed or first.stalled or unbounded or first.run.must_stop():
            return


def _keep_inner(first: Search, pieces: Search) -> None:
    if pieces.point is not None and pieces.upper <= first.upper:
        first.upper, first.point = pieces.upper, pieces.point
    if first.lower > first.upper:  # as in `Search`, only rounding in the data can cross the sides
        first.lower, first.outer_status = -math.inf, Status.STALLED


def _keep_outer(first: Search, covers: list[Cover], samples: Search, listed: list[Any]) -> None:
    if not first.lower <= samples.lower <= first.upper:
        return
    first.lower, first.estimate, first.outer_point = samples.lower, samples.estimate, samples.outer_point
    first.outer_status, first.critical, first.critical_parameters = samples.outer_status, [], {}
    shares: dict[Any, float] = {}
    for cover in covers if samples.critical else ():
        own = [
            (found, value) for (owner, value, _), found in zip(listed, samples.critical, strict=True) if owner is cover
        ]
        found, value = max(own, key=lambda entry: entry[0][0], default=((0.0, None), math.nan))
        first.critical.append(found)
        if (span := cover.inequality.for_all) and found[0] > shares.get(span.parameter, 0.0):
            shares[span.parameter], first.critical_parameters[span.parameter] = found[0], value
