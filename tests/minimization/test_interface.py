"""Bad input, options, Ctrl-C and what is printed."""

import signal

import firedrake as fd
import numpy as np
import pytest
from firedrake import Constant, Function, FunctionSpace, div, dx, grad
from firedrake.petsc import PETSc
from problems import two_well

import fe_sos
from fe_sos.minimization._lower._moment_search import MomentSearch


@pytest.fixture
def problem():
    J, u, bc = two_well(4)
    u.assign(0.25)
    return J, u, bc


BAD = {
    "not a polynomial in u: sin": lambda J, u: {"J": fd.sin(u) * dx},
    "derivatives of order 2": lambda J, u: {"J": div(grad(u)) ** 2 * dx},
    "test or trial": lambda J, u: {"J": fd.derivative(J, u)},
    "does not depend on u": lambda J, u: {"J": Function(u.function_space()) * dx},
    "NaN": lambda J, u: {"J": J + Constant(np.nan) * u * dx},
    "needs bounds": lambda J, u: {"bounds": None},
    "bounds are empty": lambda J, u: {"bounds": (1, -1)},
    "NaN or infinite": lambda J, u: {"bounds": np.inf},
    "order 1 is too low": lambda J, u: {"order": 1},
    "order must be an integer": lambda J, u: {"order": 2.5},
    "Unknown solver 'csdp'": lambda J, u: {"solver": "csdp"},
    "Unknown solver parameter 'iterations'": lambda J, u: {"solver_parameters": {"iterations": 3}},
    "Unknown cliques": lambda J, u: {"cliques": "vertex"},
    "cliques must be": lambda J, u: {"cliques": 3},
    "out of range": lambda J, u: {"cliques": [[0, 99]]},
    "share no clique": lambda J, u: {"cliques": [[0, 1]]},
    "gap_tolerance": lambda J, u: {"gap_tolerance": 0},
    "options_prefix": lambda J, u: {"options_prefix": 3},
    "GB of memory.*lower order": lambda J, u: {"order": 60},
    "GB of memory.*are allowed": lambda J, u: {"solver_parameters": {"memory_limit": 1e4}},
    "constraint must be": lambda J, u: {"constraints": [u]},
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_named_and_leaves_u_alone(problem, message):
    J, u, bc = problem
    with pytest.raises(fe_sos.InputError, match=message):
        fe_sos.minimize(**({"J": J, "u": u, "bcs": bc, "bounds": 3, "method": "moments"} | BAD[message](J, u)))
    assert (u.dat.data_ro == 0.25).all()


def test_a_wide_element_is_refused_before_its_polynomials_are_built():
    u = Function(FunctionSpace(fd.UnitCubeMesh(1, 1, 1), "CG", 4))
    with pytest.raises(fe_sos.InputError, match="GB of memory"):
        fe_sos.minimize(u**8 * dx, u, bounds=1, method="moments")


def test_refine_restores_u_after_an_error(problem):
    J, u, bc = problem
    with pytest.raises(fe_sos.InputError, match="NaN"):
        fe_sos.refine(J + Constant(np.nan) * u * dx, u, bc, start=Function(u.function_space()))
    assert (u.dat.data_ro == 0.25).all()


def interrupt_at(monkeypatch, iteration, presses):
    watch = MomentSearch._follow

    def pressing(self, iterate):
        for _ in range(presses * (iterate.iteration == iteration)):
            signal.raise_signal(signal.SIGINT)
        return watch(self, iterate)

    monkeypatch.setattr(MomentSearch, "_follow", pressing)


def test_ctrl_c_keeps_the_bracket_so_far(problem, monkeypatch):
    minimum = fe_sos.minimize(*two_well(4), bounds=3).upper_bound
    interrupt_at(monkeypatch, 3, presses=1)
    result = fe_sos.minimize(*problem, bounds=3, method="moments")
    assert result.status == "interrupted" and result.iterations == 3
    assert -np.inf < result.lower_bound < minimum <= result.upper_bound + 1e-12
    assert result.upper_bound == fd.assemble(problem[0])
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_second_ctrl_c_raises(problem, monkeypatch):
    interrupt_at(monkeypatch, 1, presses=2)
    with pytest.raises(KeyboardInterrupt):
        fe_sos.minimize(*problem, bounds=3, method="moments")
    assert (problem[1].dat.data_ro == 0.25).all()


def test_time_limit(problem):
    assert fe_sos.minimize(*problem, bounds=3, solver_parameters={"time_limit": 1e-9}).status == "time limit"


def test_petsc_options_override_the_arguments(problem, capsys):
    database = PETSc.Options("mine_sdp_")
    database["max_iterations"], database["monitor"] = 2, None
    try:
        result = fe_sos.minimize(*problem, bounds=3, options_prefix="mine", solver_parameters={"max_iterations": 50})
        assert result.iterations == 2 and len(capsys.readouterr().out.splitlines()) == 3
        assert fe_sos.minimize(*problem, bounds=3).certified and capsys.readouterr().out == ""
    finally:
        del database["max_iterations"], database["monitor"]


def test_the_printed_bounds_are_rounded_outwards(problem):
    result = fe_sos.minimize(*problem, bounds=3)
    low, high = map(float, str(result).split("[")[1].split("]")[0].split(","))
    assert result.lower_bound - 1e-8 <= low <= result.lower_bound
    assert result.upper_bound <= high <= result.upper_bound + 1e-8
    assert {"forms", "relaxation", "factorization", "newton"} <= set(result.timings)


def test_log_events_and_citations(mpi):
    script = "import fe_sos, problems\nfe_sos.minimize(*problems.two_well(4), bounds=3)\n"
    output = mpi(1, script + "problems.stabilization(2)\n", "-log_view", "-citations")
    assert "fe_sos.factorization" in output and "Fantuzzi" in output and "O'Connor" in output
