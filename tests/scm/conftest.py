"""Problems that several test files share, with oracles that use none of fe_sos.scm."""

from types import SimpleNamespace

import firedrake as fd
import numpy as np
import pytest
from problems import stabilization
from scipy import sparse
from scipy.sparse.linalg import splu


def with_oracles(problem):
    rho, forms = problem.rho, (problem.stiffness, problem.reaction)
    K, R = (sparse.csr_array(fd.assemble(a).petscmat.getValuesCSR()[::-1]) for a in forms)
    l = fd.assemble(problem.output).dat.data_ro.copy()

    def gain(value):
        """Without control the operator has one negative eigenvalue, which this gain and all above it remove."""
        return -1 / (l @ splu(sparse.csc_array((1 - rho) * K - (value + rho) * R)).solve(l))

    def dense(value, control):
        return ((1 - rho) * K - (value + rho) * R).toarray() + control * np.outer(l, l)

    return SimpleNamespace(**vars(problem), gain=gain, dense=dense)


@pytest.fixture(scope="session")
def paper():
    return with_oracles(stabilization(50))


@pytest.fixture(scope="session")
def coarse():
    return with_oracles(stabilization(6))
