"""What all packages share: the bracket, errors, options, progress, files, memory, MPI and MUMPS."""

from ._arrays import (
    EPSILON,
    ERROR_SLACK,
    ROUNDOFF,
    TINY,
    Bools,
    Floats,
    Ints,
    equal_rows,
    groups,
    offsets,
    ranges,
    segments_by_length,
    sum_at,
)
from ._box import read_box
from ._bracket import Bracket, oriented
from ._checks import check_integer, check_positive, listed
from ._citations import cite
from ._control import Interruption, Timings, checkpoint
from ._display import Picture, draw, html_table
from ._errors import InputError, SolverError, Stopped, require_firedrake
from ._files import PathLike, as_path, atomic_write, require_writable, write_arrays
from ._memory import available_memory, require_memory
from ._mumps import Mumps, Ordering
from ._parallel import Sharing, Team
from ._petsc import OnArrays, PETSc, free_dropped_objects, upper_triangle
from ._rational import Rational, below, nearest, rational, rational_matrix
from ._run import Run, read_prefix

__all__: list[str] = []
