"""From forms, matrices and vectors to each rank's rows of operators on the free unknowns."""

from hashlib import blake2b
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy import sparse
from ufl.duals import is_dual

from ..._core import Bools, Floats, InputError, Team, listed
from ...spectral import RankOne


class Unknowns:
    """How the unknowns are spread over the ranks, and which of them no boundary condition fixes.

    Fixed unknowns are removed: a unit diagonal in their place would add eigenvalues that the problem does not have.
    """

    def __init__(self, operators: list[Any], bcs: Any, comm: Any) -> None:
        conditions = listed(bcs)
        if not all(isinstance(bc, fd.DirichletBC) for bc in conditions):
            raise InputError("bcs must be None, a DirichletBC, or a list of them.")
        if comm is not None and not isinstance(comm, MPI.Intracomm):
            raise InputError(f"comm must be an mpi4py communicator, not {type(comm).__name__}.")
        objects = [each.functional if isinstance(each, RankOne) else each for each in operators]
        self.space = _common_space(objects, conditions)
        objects = [each.petscmat if isinstance(each, fd.MatrixBase) else each for each in objects]
        distributed = [each for each in objects if isinstance(each, PETSc.Mat | PETSc.Vec)]
        if self.space is not None:
            self.comm, local = self.space.comm, self.space.dof_dset.layout_vec.getLocalSize()
        elif distributed:
            self.comm, local = distributed[0].comm.tompi4py(), np.ravel(distributed[0].getLocalSize())[0]
        else:
            self.comm = MPI.COMM_SELF if comm is None else comm
            local = len(range(self.comm.rank, objects[0].shape[0], self.comm.size))
        self.team = Team(self.comm)
        _require_same_arrays(objects, self.team)
        sizes = self.team.gather(int(local))
        start = sum(sizes[: self.team.rank])
        self._own, self._size = slice(start, start + int(local)), sum(sizes)
        self._assembled_on = self._geometry()
        self._free = self._free_mask(conditions, int(local))
        self._free_everywhere = np.concatenate(self.team.gather(self._free))
        if not self._free_everywhere.any():
            raise InputError("No unknown is free. Refine the mesh, or drop a boundary condition.")

    def has_moved(self) -> bool:
        """Whether the mesh differs from that on which the operators were assembled. Collective."""
        return self.team.any(self._geometry() != self._assembled_on)

    def _geometry(self) -> list[bytes]:
        meshes = [part.mesh() for part in (() if self.space is None else self.space)]
        return [blake2b(mesh.coordinates.dat.data_ro.tobytes()).digest() for mesh in meshes]

    def _free_mask(self, conditions: list[Any], local: int) -> Bools:
        if not conditions:
            return np.ones(local, bool)
        marker = fd.Function(self.space).assign(1.0)
        try:
            for bc in conditions:
                bc.zero(marker)
        except (LookupError, ValueError) as error:
            raise InputError(f"A boundary condition names no part of this mesh: {error}") from error
        with marker.dat.vec_ro as vector:
            return vector.array_r != 0

    def assemble(self, operator: Any, name: str, symmetric: bool = True) -> Any:
        """This rank's rows of the symmetric part as a SciPy matrix, or its entries of a RankOne's vector.

        If not ``symmetric``, a pair: the rows of the matrix itself, and those of its transpose.
        """
        if isinstance(operator, RankOne):
            result = self._vector(operator.functional, name)[self._free]
            values = [result]
        else:
            parts = self._rows(operator, name)
            parts = [parts[0] * 0.5 + parts[1] * 0.5] if symmetric else parts
            if not self._free_everywhere.all():
                parts = [part[self._free][:, self._free_everywhere] for part in parts]
            result, values = parts[0] if symmetric else tuple(parts), [part.data for part in parts]
        finite = all(each.dtype.kind == "f" and np.isfinite(each).all() for each in values)
        self.team.require(finite, f"{name} has entries that are complex, NaN or infinite. Check its data.")
        return result

    def function(self, values: Floats) -> Any:
        """The Function with these free values or, without a space, this rank's part of its vector."""
        whole = np.zeros(len(self._free))
        whole[self._free] = values
        if self.space is None:
            return whole
        function = fd.Function(self.space, name="mode")
        with function.dat.vec_wo as vector:
            vector.array[:] = whole
        return function

    def _rows(self, operator: Any, name: str) -> list[Any]:
        if isinstance(operator, ufl.Form):
            if any(part.ufl_element().family() == "Real" for part in self.space):
                raise InputError("A space with a Real part is not supported. State an integral term with RankOne.")
            operator = fd.assemble(operator, mat_type="aij")
        if isinstance(operator, fd.MatrixBase):
            operator = operator.petscmat
        if not isinstance(operator, PETSc.Mat):
            self._require_size(operator.shape == (self._size, self._size), name, operator.shape)
            whole = sparse.csr_array(_in_double_precision(operator, name))
            return [whole[self._own], sparse.csr_array(whole.T)[self._own]]
        self._require_size(operator.getSizes() == ((len(self._free), self._size),) * 2, name, operator.getSize())
        if not operator.assembled or operator.getType() in ("python", "shell"):
            raise InputError(f"{name} has no entries to factorize. Give an assembled matrix.")
        plain = operator.convert("aij", PETSc.Mat())
        rows = []
        for matrix in (plain, plain.transpose(PETSc.Mat())):
            rows.append(sparse.csr_array(matrix.getValuesCSR()[::-1], shape=(len(self._free), self._size)))
            matrix.destroy()
        return rows

    def _vector(self, functional: Any, name: str) -> Any:
        if isinstance(functional, np.ndarray):
            self._require_size(functional.shape == (self._size,), name, functional.shape)
            return _in_double_precision(functional, name)[self._own]
        if isinstance(functional, PETSc.Vec):
            self._require_size(functional.getSizes() == (len(self._free), self._size), name, functional.getSize())
            return functional.array_r.copy()
        with (fd.assemble(functional) if isinstance(functional, ufl.Form) else functional).dat.vec_ro as vector:
            return vector.array_r.copy()

    def _require_size(self, fits: bool, name: str, shape: Any) -> None:
        self.team.require(
            fits,
            f"{name} has the shape {shape}, but the problem has {self._size} unknowns. "
            "Give square operators of one size, distributed alike.",
        )


def _in_double_precision(array: Any, name: str) -> Any:
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} has entries of type {array.dtype}. Give real numbers.")
    return array.astype(float)


def _require_same_arrays(objects: list[Any], team: Team) -> None:
    """Each rank takes its rows from its own copy, so copies that differ would give a matrix that nobody stated."""
    if team.size > 1:
        digests = team.gather([_digest(each) for each in objects])
        if differing := [rank for rank, each in enumerate(digests) if each != digests[0]]:
            raise InputError(
                f"The NumPy or SciPy operators on rank {differing[0]} differ from those on rank 0. Give every rank the "
                "same whole arrays, by comm.bcast or one random seed, or give distributed PETSc matrices."
            )


def _digest(array: Any) -> Any:
    """Equal for arrays with the same entries, however they are stored."""
    if not (isinstance(array, np.ndarray) or sparse.issparse(array)):
        return None
    if array.dtype.kind not in "biuf":
        return array.dtype.kind  # refused later
    rows = sparse.csr_array(array.astype(float).reshape(1, -1) if array.ndim == 1 else array.astype(float))
    rows.sum_duplicates()
    rows.eliminate_zeros()
    digest = blake2b(np.ascontiguousarray(rows.data).data)
    for indices in (rows.indptr, rows.indices):
        digest.update(indices.astype(np.int64).data)
    return array.shape, digest.digest()


def _common_space(objects: list[Any], conditions: list[Any]) -> Any:
    spaces = [
        argument.function_space()
        for each in objects
        if isinstance(each, ufl.Form | fd.Cofunction)
        for argument in each.arguments()
    ]
    spaces += [bc.parent_function_space for bc in conditions]
    if any(space != spaces[0] for space in spaces):
        raise InputError(
            "The forms and boundary conditions are on different spaces. Use one space V for all trial and test "
            "functions, and V or V.sub(i) for the conditions."
        )
    matrices = [each for each in objects if isinstance(each, fd.MatrixBase)]
    assembled = [argument.function_space() for each in matrices for argument in each.arguments()]
    known = spaces + [space.dual() if is_dual(space) else space for space in assembled]
    if any(space != known[0] for space in known):
        raise InputError(
            "A Matrix was assembled on another function space than the rest of the problem, so its rows mean other "
            "unknowns. Assemble it on the same space V, or give its .petscmat if the two number their unknowns alike."
        )
    return spaces[0] if spaces else None
