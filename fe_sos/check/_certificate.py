"""A certificate file, and what can be asked of it."""

import math
import os
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np
from flint import ctx

from ._archive import VERSION, Arrays, load, refusing, require
from ._inequalities import Inequalities
from ._lower import lower_bound
from ._problem import Problem
from ._upper import enclosure, upper_bound

_PRECISION = 128  # bits of the balls


class Certificate:
    """A stated problem, and evidence that is believed in nothing. `read` gives one.

    Parameters
    ----------
    arrays : mapping
        The file's arrays by name.

    Attributes
    ----------
    kind : str
        What the problem is: "minimization".

    Raises
    ------
    Invalid
        If the problem is malformed, or of a newer version or an unknown kind.

    Examples
    --------
    >>> from firedrake import *
    >>> import fe_sos
    >>> u = Function(FunctionSpace(UnitIntervalMesh(4), "CG", 1))
    >>> J = (u.dx(0) ** 2 + 3 * u**4 - 4 * u**3 - 12 * u**2) * dx  # wells at -1 and 2
    >>> result = fe_sos.minimize(J, u, certificate="proof.npz")
    >>> certificate = fe_sos.check.read("proof.npz")
    >>> round(float(certificate.energy([-1.0] * 5)), 2)  # in the other well
    -5.0
    """

    def __init__(self, arrays: Mapping[str, Any]) -> None:
        stated, self._evidence = Arrays(arrays, "problem"), Arrays(arrays, "evidence")
        with refusing("The problem is malformed"):
            version = stated.ints("version", 1, 2**62)
            require(version <= VERSION, f"The file has the newer format version {version}. Use a newer checker.")
            self.kind = stated.text("kind")
            if self.kind == "inequalities":
                self._inequalities = Inequalities(stated)
                return
            require(self.kind == "minimization", f"The kind {self.kind[:40]!r} is unknown. Use a newer checker.")
            self._problem = Problem(stated)

    def check(self) -> tuple[Fraction | float, Fraction | float]:
        """Compute true bounds on the optimum of the stored problem.

        Returns
        -------
        lower : Fraction or float
            Minus infinity if the evidence proves nothing, and infinity if it proves that no point is feasible.
        upper : Fraction or float
            Infinity if the evidence shows no feasible point.

        Raises
        ------
        Invalid
            If the evidence is malformed, passes a limit, or takes a step that does not hold.
        """
        with refusing("The evidence is malformed"), ctx.workprec(_PRECISION):
            if self.kind == "inequalities":
                return self._inequalities.bounds(self._evidence)
            return lower_bound(self._problem, self._evidence), upper_bound(self._problem, self._evidence)

    def energy(self, dofs: Any) -> Fraction | float:
        """Evaluate the stored energy at any vector, feasible or not, to compare with ``assemble(J)``.

        Parameters
        ----------
        dofs : array_like
            As in ``u.dat.data_ro.ravel()``, with the fixed DOFs. The parts of a mixed space follow each other, and
            within each part the ranks.

        Returns
        -------
        Fraction or float
            Exact for a polynomial, else rounded up at about 35 digits, and infinity where the energy is undefined.

        Raises
        ------
        Invalid
            If the vector has another length, or is not finite.
        """
        require(self.kind == "minimization", "The file holds no energy. Its inequalities are texts that you can read.")
        problem = self._problem
        with refusing("The energy cannot be evaluated"), ctx.workprec(_PRECISION), np.errstate(all="ignore"):
            x = Arrays({"the.vector": dofs}, "the").floats("vector", problem.size) / problem.units
            return enclosure(problem.energy, x, np.zeros(len(x)))[1] if np.isfinite(x).all() else math.inf


def read(path: str | os.PathLike[str]) -> Certificate:
    """Read a file that ``certificate=`` wrote. Nothing in it is run, and nothing is proved yet.

    Parameters
    ----------
    path : str or Path
        The file.

    Returns
    -------
    Certificate
        Its `~Certificate.check` computes the bounds.

    Raises
    ------
    Invalid
        If the file is missing, damaged, too large, or of a newer version.

    Examples
    --------
    >>> from firedrake import *
    >>> import fe_sos
    >>> u = Function(FunctionSpace(UnitIntervalMesh(4), "CG", 1))
    >>> J = (u.dx(0) ** 2 + 3 * u**4 - 4 * u**3 - 12 * u**2) * dx  # wells at -1 and 2
    >>> result = fe_sos.minimize(J, u, certificate="proof.npz")
    >>> lower, upper = fe_sos.check.read("proof.npz").check()
    >>> round(float(lower), 2), round(float(upper), 2)
    (-32.0, -32.0)
    """
    return Certificate(load(path))
