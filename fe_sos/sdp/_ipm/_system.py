"""The linear system of one interior-point iteration: the Schur matrix with the equality rows, on all ranks."""

import numpy as np

from ..._core import Floats, Stopped, require_memory
from .._problem import BlockSDP
from .._settings import Settings
from ._blocks import Blocks, block_memory
from ._equalities import EqualityPieces
from ._fronts import Analysis, Factorization
from ._interface import InterfaceSystem
from ._ordering import KEPT, NEGATIVE, POSITIVE, Stop, never
from ._orthogonal import factor_orthogonally, is_affordable
from ._workers import Workers

_SHIFT, _LEAST_PIVOT, _SUBSTITUTE = 1e-15, 1e-15, 1e-10  # see Factorization.factor
# QR has no negative pivots, so there equality rows are a penalty of this many times rho. Refinement removes its error.
_PENALTY = 1e4
_QUICK_ANALYSIS = 3000  # so few unknowns are ordered in a moment, and the solve then has a first point to return
_INTERFACE_BYTES = 100  # per entry of a rank's interface matrix, in PETSc's and MUMPS's copies


class Workspace:
    """Keeps the symbolic factorization between solves of SDPs that have the same structure.

    With an SDP of another structure, that work is done anew.

    Examples
    --------
    >>> import numpy as np
    >>> from fe_sos import sdp
    >>> A = np.array([[2.0, 1.0], [1.0, 2.0]])  # its largest eigenvalue is the least y with y I - A semidefinite
    >>> problem = sdp.BlockSDP([1.0], (sdp.dense_family([[0]], [-A, np.eye(2)]),))
    >>> workspace = sdp.Workspace()
    >>> [round(sdp.solve(problem.with_cost([c]), workspace=workspace).objective, 4) for c in (1, 2)]
    [3.0, 6.0]
    """

    def __init__(self) -> None:
        self._analysis: Analysis | None = None


class NewtonSystem:
    def __init__(
        self, sdp: BlockSDP, settings: Settings, workers: Workers, workspace: Workspace, remedy: str, stop: Stop = never
    ) -> None:
        self._sdp, sharing = sdp, sdp.sharing
        signs = np.repeat([POSITIVE, NEGATIVE], [sdp.variable_count, len(sdp.rhs)])
        signs[sharing.entries] = KEPT
        # A multiplier follows all variables of its row, so it waits for the interface if one of them does.
        waiting = np.flatnonzero(np.diff(sdp.equalities[:, sharing.entries].indptr))
        signs[sdp.variable_count + waiting] = KEPT
        self._equalities = EqualityPieces(sdp)
        tables = [family.variables for family in sdp.families]
        block_pieces = sum(len(table) for table in tables if table.size)
        tables += self._equalities.tables
        alone = np.ones(len(signs), bool)
        for table in tables:
            alone[table] = False
        tables.append(np.flatnonzero(alone)[:, None])
        with sharing.team.shared_errors():
            if workspace._analysis is None or not workspace._analysis.fits(tables, signs, workers.count):
                asks = stop if len(signs) > _QUICK_ANALYSIS else never
                workspace._analysis = Analysis(tables, signs, workers.count, asks)
        self.analysis = workspace._analysis
        self.memory = self.analysis.memory + block_memory(sdp) + _INTERFACE_BYTES * self.analysis.kept**2 / 2
        require_memory(self.memory, "The interior-point solver", remedy, sharing.team, settings.memory_limit)
        self._factorization = Factorization(self.analysis, workers, stop)
        self.values = self._factorization.values
        self._other_places = self.analysis.value_places(block_pieces)
        self.accurate, self._interface = False, None
        if sharing.interface_size:
            self._kept, self._interface = np.flatnonzero(signs == KEPT), InterfaceSystem(sharing, len(waiting))

    def factor(self, diagonal: Floats, blocks: Blocks) -> bool:
        """Factor the matrix whose block pieces stand in ``values``, and overwrite them. Sets the pivots' ``scale``."""
        others = np.zeros(len(self._other_places))
        self.scale = scale = self._equalities.write(others, diagonal)
        self.values[self._other_places] = others
        if self._sdp.sharing.team.any(not np.isfinite(scale).all()):
            return False
        if self.accurate:
            roots = self._equalities.roots(_PENALTY * self._equalities.rho)
            root = factor_orthogonally(self._sdp, blocks.scaling_matrices(), roots, self._factorization, scale)
            if self._interface is not None:
                self._interface.factor_orthogonally(root, scale[self._kept])
            return True
        try:
            with self._sdp.sharing.team.shared_errors():
                self._factorization.factor(scale, _SHIFT, _LEAST_PIVOT, _SUBSTITUTE)
        except Stopped:
            return False
        return self._interface is None or self._interface.factor(self._factorization.kept_matrix(), scale[self._kept])

    def become_accurate(self) -> bool:
        """Factor orthogonally from now on. False if that is the case already, or is not possible."""
        if self.accurate or not self._equalities.all_short or not is_affordable(self._sdp, self.analysis):
            return False
        self.accurate = True
        return True

    def solve(self, dual: Floats, primal: Floats) -> tuple[Floats, Floats]:
        """The dy and dv with ``M dy - E' dv = dual`` and ``E dy = primal``."""
        rows, rho = self._sdp.equalities, self._equalities.rho * (_PENALTY if self.accurate else 1.0)
        rhs = np.concatenate([dual, np.zeros_like(primal) if self.accurate else primal])
        rhs[self._sdp.sharing.copies] = 0
        if len(primal):
            rhs[: len(dual)] += rows.T @ (rho * primal)
        x = self._factorization.forward(rhs)
        if self._interface is not None:
            kept = slice(len(x) - self.analysis.kept, None)
            x[kept] = self._interface.solve(x[kept])
        x = self._factorization.backward(x)
        dy = x[: len(dual)]
        return dy, rho * (primal - rows @ dy) if self.accurate else -x[len(dual) :]

    def close(self) -> None:
        if self._interface is not None:
            self._interface.close()
