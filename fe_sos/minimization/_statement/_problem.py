"""A minimization problem as the user states it, and its polynomial program for the current data."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np

from ..._core import Floats, InputError, Ints, Sharing, Team, check_integer, listed, require_memory
from ...forms import Bounds, Constraint, ElementEnergy, dofs_for, read_bounds, read_integrals
from ...moments import (
    Cliques,
    Constraints,
    PolynomialProgram,
    Relaxation,
    Thinning,
    chordal,
    incidence,
    least_memory,
    maximal,
    patches,
    sign_parities,
    solve_work,
    stacked,
    widths,
)
from ...polynomials import PolynomialBatch, monomial_count
from ._dealing import Hand, Pool
from ._functionals import Statement
from ._polynomials import Imposed, UserConstraints
from ._run import MinimizationRun
from ._scaling import Scaling, ball_constraints, ball_tables

REMEDY = "Use a coarser mesh, a lower order, smaller cliques, an element with fewer DOFs, or more machines."
# A local solve ends this near to what stops it: relative to a ball's radius, to a bound, and to the box's width.
_ON_SPHERE, _ON_BOUND, _ON_ZERO_BOUND = 1e-7, 1e-8, 1e-14
_CLIQUE_CHOICES = "'element', 'chordal', 'patch' or lists of DOF indices"


@dataclass(frozen=True)
class Instance:
    """A problem with its current data, in the unit box. The program's constraints are ``pointwise`` or links.

    If the ``pool`` has several ranks, each holds the whole of it, and takes its own part with `share`.
    """

    program: PolynomialProgram
    cliques: Cliques
    scaling: Scaling
    balls: list[tuple[float, np.ndarray]]
    pointwise: list[Constraints]
    imposed: Imposed
    pool: Pool
    whole: "Instance | None" = None  # that this is a part of

    def share(self, cliques: Cliques, orders: Ints) -> tuple["Instance", Ints]:
        """This rank's part with its own of these cliques, and their orders. Collective."""
        if (team := self.pool.team).size == 1:
            return replace(self, cliques=cliques), orders
        hand = Hand(team, self.program, self.imposed.sums, cliques, orders)
        program = hand.program()
        held = self.held(program)
        scaling, own = self.scaling.dealt(self.pool, held), Pool.of(Team(), held.places)
        balls = [(radius, hand.table(table)) for radius, table in self.balls]
        pointwise = list(filter(len, map(hand.once, self.pointwise)))
        stated = program.constraints[len(balls) : len(self.pointwise)], program.constraints[len(self.pointwise) :]
        sums = list(map(hand.once, self.imposed.sums))
        imposed = Imposed(program.size, stated[0], self.imposed.violated, sums, stated[1])
        return Instance(program, hand.cliques, scaling, balls, pointwise, imposed, own, self), hand.orders

    def held(self, part: PolynomialProgram) -> Pool:
        """Where the DOFs of a program from `share` lie in the whole."""
        if self.pool.team.size == 1:
            return self.pool
        return replace(self.pool, places=part.names[part.names < self.pool.size])

    def relax(
        self, cliques: Cliques, orders: Any, run: MinimizationRun, symmetry: bool = True, thin: Thinning = Thinning.NONE
    ) -> Relaxation:
        with run.timings.stage("relaxation"):
            split = symmetry and sign_parities(self.program)[0].any()
            needed = least_memory(widths(cliques), orders) / (4 if split else 1)
            require_memory(needed, "The relaxation", REMEDY, run.team, run.sdp.settings.memory_limit)
            return Relaxation(self.program, cliques, orders, symmetry, thin)

    def touches_a_sphere(self, x: Floats) -> bool:
        x = self.scaling.from_dofs(x)
        lengths = [np.linalg.norm(x[table], axis=1) / radius for radius, table in self.balls]
        return self.program.sharing.team.any(any((length >= 1 - _ON_SPHERE).any() for length in lengths))


class MinimizationProblem:
    """Minimize the energy ``J`` over the DOFs of ``u`` that obey ``bcs``, ``bounds`` and ``constraints``.

    `MinimizationSolver` solves it, and again after its data have changed.

    Parameters
    ----------
    J : UFL form
        The energy, without test functions.
    u : Function
        The unknown.
    bcs, bounds, constraints : optional
        As for `minimize`.

    Raises
    ------
    InputError
        If the form, the space, a condition, a bound or a constraint is malformed or not supported.

    Examples
    --------
    >>> from firedrake import *
    >>> import fe_sos
    >>> u = Function(FunctionSpace(UnitIntervalMesh(4), "CG", 1))
    >>> J = (u.dx(0) ** 2 + 3 * u**4 - 4 * u**3 - 12 * u**2) * dx  # wells at -1 and 2
    >>> problem = fe_sos.MinimizationProblem(J, u, bounds=3)
    >>> round(fe_sos.MinimizationSolver(problem).solve().upper_bound, 2)
    -32.0
    """

    def __init__(self, J: Any, u: Any, bcs: Any = None, bounds: Any = None, constraints: Any = ()) -> None:
        self.J, self.u, self.bcs, self.bounds, self.constraints = J, u, bcs, bounds, constraints
        self._listed = listed(constraints)
        for given in self._listed:
            if not isinstance(given, Constraint):
                raise InputError(f"A constraint must be a Nonnegative, Zero or PSD, not {type(given).__name__}.")
        self._dofs = dofs_for(J, u, bcs, self._listed)
        self._team = self._dofs.team
        read_integrals(J, u, self._team)  # checks the form
        self._read_bounds()

    @cached_property
    def _energy(self) -> ElementEnergy:
        return ElementEnergy(self.J, self.u, self._dofs)

    @cached_property
    def _constraints(self) -> UserConstraints:
        return UserConstraints(self._listed, self.u, self._dofs)

    def _statement(self) -> Statement:
        return Statement(self.J, self._dofs, self._read_bounds(), self._listed)

    def _assembled(self) -> float:
        return float(self._team.gather(fd.assemble(self.J))[0])

    def _read_bounds(self) -> Bounds:
        return read_bounds(self.bounds, self._dofs)

    def _finite_bounds(self) -> Bounds:
        if not (bounds := self._read_bounds()).finite:
            raise InputError(
                "The moment method needs bounds on all DOFs, and some are missing, NaN or infinite. Pass bounds=beta, "
                "(low, high) or Ball(radius)."
            )
        return bounds

    def _touches_bounds(self, x: Floats) -> bool:
        bounds = self._read_bounds()
        width = np.nan_to_num(bounds.high - bounds.low, posinf=self._team.max(np.abs(x).max(initial=0)))
        near = (
            np.isfinite(side) & (np.abs(x - side) <= _ON_BOUND * np.abs(side) + _ON_ZERO_BOUND * width)
            for side in (bounds.low, bounds.high)
        )
        return self._team.any(any(side.any() for side in near))

    def _lowest_order(self) -> int:
        return (max(self._energy.degree, self._constraints.degree) + 1) // 2

    def _moment_work(self) -> float:
        """Roughly proportional to the time that the lowest relaxation takes."""
        return self._team.sum(len(self._dofs.cell_variables)) * solve_work(self._energy.width, self._lowest_order())

    def _check_order(self, order: int | None) -> int:
        """The order to use, once it is known that the cells alone fit in memory."""
        degree, lowest = max(self._energy.degree, self._constraints.degree), self._lowest_order()
        self._finite_bounds()
        if order is not None:
            check_integer("order", order, 1)
            if order < lowest:
                raise InputError(
                    f"The order {order} is too low for polynomials of degree {degree}. Use at least {lowest}."
                )
        order = int(order or lowest)
        cells = incidence([self._dofs.cell_variables], self._dofs.size)
        terms = float(min(monomial_count(self._energy.width, degree), 10**100))
        needed = least_memory(widths(cells), order) + 100 * terms * (cells.shape[0] + self._energy.width)
        require_memory(needed, f"A relaxation of order {order}", REMEDY, self._team)
        return order

    def _check_cliques(self, cliques: Any) -> Any:
        """A name, or the lists of all ranks as sets of the pool's variables."""
        with self._team.shared_errors():
            if isinstance(cliques, str) and cliques not in ("element", "chordal", "patch"):
                raise InputError(f"Unknown cliques {cliques!r}. Choose {_CLIQUE_CHOICES}.")
            try:
                tables = [] if isinstance(cliques, str) else [self._dofs.ids_of(list(clique)) for clique in cliques]
            except TypeError as error:
                raise InputError(f"cliques must be {_CLIQUE_CHOICES}.") from error
        kinds = self._team.gather(cliques if isinstance(cliques, str) else None)
        self._team.require(len(set(kinds)) == 1, "The ranks chose different cliques. Give all one name, or all lists.")
        if isinstance(cliques, str):
            return cliques
        named = incidence([table.reshape(1, -1) for table in tables], self._dofs.space.dim())
        return stacked(self._team.gather(named))[:, self._pool.whole(self._dofs.global_ids)]

    @cached_property
    def _pool(self) -> Pool:
        return Pool.of(self._team, self._dofs.global_ids)

    def _instance(self, choice: Any, box: tuple[Floats, Floats] | None = None, doubt: float = 1.0) -> Instance:
        """This rank's part. It stays with its own cells, unless cliques or constraints reach beyond them."""
        if isinstance(choice, str) and choice == "element" and self._constraints.are_local and not self._dofs.ghosts:
            return self._pooled(choice, box, doubt, Pool.of(Team(), self._dofs.global_ids))
        whole = self._pooled(choice, box, doubt)
        return whole.share(whole.cliques, np.full(whole.cliques.shape[0], self._lowest_order()))[0]

    def _pooled(
        self, choice: Any, box: tuple[Floats, Floats] | None = None, doubt: float = 1.0, pool: Pool | None = None
    ) -> Instance:
        """The whole problem, or that of a smaller pool.

        ``box`` may narrow the bounds, and ``doubt`` multiplies the errors of the energy's coefficients.
        """
        dofs, own, pool = self._dofs, self._finite_bounds(), pool or self._pool
        bounds = replace(own, low=pool.whole(own.low), high=pool.whole(own.high), ball=pool.whole(own.ball))
        if box:
            scaling = Scaling.of_box(*box, _reached(bounds, pool.whole(dofs.subspace), *box))
        else:
            scaling = Scaling.of_box(bounds.low, bounds.high)
        frame = scaling.centre[pool.places], scaling.scale[pool.places]
        batches = list(map(pool.polynomials, self._energy.polynomials(*frame)))
        batches = [batch if doubt == 1 else replace(batch, errors=doubt * batch.errors) for batch in batches]
        imposed = self._constraints.impose(scaling, pool)
        size, extra = imposed.size, imposed.size - pool.size
        cliques = self._cliques(choice, batches, imposed)
        balls = ball_tables(cliques, bounds)
        pointwise = [ball_constraints(radius, table, scaling) for radius, table in balls] + imposed.batches
        narrowed = (scaling.low > bounds.low) | (scaling.high < bounds.high)
        program = PolynomialProgram(
            batches,
            np.append(scaling.z_low, -np.ones(extra)),
            np.append(scaling.z_high, np.ones(extra)),
            np.append((bounds.ball < 0) | narrowed, np.ones(extra, bool)),
            np.arange(size) if extra or pool.team.size > 1 else dofs.global_ids,
            pointwise + imposed.links,
            dofs.sharing if pool.team.size == 1 else Sharing(),
            bool(len(bounds.radii)),
            np.append(pool.whole(dofs.components) + 1, np.zeros(extra, np.int64)),
        )
        return Instance(program, cliques, scaling, balls, pointwise, imposed, pool)

    def _cliques(self, choice: Any, objective: list[PolynomialBatch], imposed: Imposed) -> Cliques:
        tables = [np.arange(imposed.size)[:, None], *(batch.variables for batch in imposed.batches + imposed.links)]
        if not isinstance(choice, str):
            given = [np.array([choice.indices[a:b]]) for a, b in zip(choice.indptr, choice.indptr[1:], strict=False)]
            return maximal(incidence(given + tables, imposed.size))
        tables = [*(batch.variables for batch in objective), *tables[1:]]
        cliques = maximal(incidence(tables, imposed.size))
        return cliques if choice == "element" else chordal(cliques) if choice == "chordal" else patches(cliques)


def _reached(bounds: Bounds, subspace: Ints, low: Floats, high: Floats) -> Floats:
    """How far narrowing has moved each part of u from zero, for the DOFs whose own bounds hold zero."""
    holds_zero, sizes = (bounds.low <= 0) & (bounds.high >= 0), np.zeros(subspace.max(initial=0) + 1)
    np.maximum.at(sizes, subspace, holds_zero * np.abs(np.clip(0.0, low, high)))
    return np.where(holds_zero, sizes[subspace], 0.0)
