"""Bad input is refused with its cause."""

import subprocess
import sys
from textwrap import dedent

import flint
import numpy as np
import pytest
import sympy
from hilbert.oracles import s, t

from fe_sos import InputError
from fe_sos.hilbert import Control, KernelQuadratic, NormBall, PointwiseBounds, branch_and_lift


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        (PointwiseBounds, (1, -1), "are empty"),
        (PointwiseBounds, (1, 1), "nothing to choose"),
        (PointwiseBounds, (0, np.inf), "unbounded"),
        (PointwiseBounds, (None, 1), "unbounded"),
        (PointwiseBounds, (np.nan, 1), "not real"),
        (NormBall, (-1,), "is empty"),
        (NormBall, (np.inf,), "unbounded"),
        (NormBall, ("1",), "not real"),
        (Control, ([0, 1, 1], [1, 2]), "increasing edges"),
    ],
)
def test_sets(kind, arguments, message):
    with pytest.raises(InputError, match=message):
        kind(*arguments)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        *[({"tolerance": value}, "tolerance must be a positive number") for value in (0, -1e-5, np.nan, "1e-5")],
        ({"constraint": None}, "must be bounded"),
        ({"functional": sum}, "not a functional"),
        ({"basis": "haar"}, "Unknown basis"),
        ({"rho": 0}, "rho must be"),
        ({"time_limit": -1}, "time_limit must be"),
        ({"max_boxes": 0}, "max_boxes must be"),
        ({"max_order": 1000}, "at most 64"),
        ({"solver": "magic"}, "Unknown solver"),
        ({"monitor": 3}, "monitor must be"),
    ],
)
def test_options(changes, message):
    problem = {"functional": KernelQuadratic([(1, s)], t, s, (0, 1)), "constraint": NormBall(1)}
    with pytest.raises(InputError, match=message):
        branch_and_lift(**problem | changes)


ROUGH = [
    sympy.exp(-sympy.Abs(t - s)),
    sympy.Min(t, s),
    sympy.Heaviside(t - s),
    sympy.Piecewise((1, s < t), (0, True)),
    sympy.sqrt(s),
    1 / (s - 0.3),
    sympy.log(s - 2),
    sympy.tan(2 * s),
    sympy.asin(2 * s),
    sympy.I * s,
    sympy.Function("k")(t, s),
    sympy.sin(5000 * s),
    1 + sympy.exp(-1e8 * (s - 0.123) ** 2),  # samples would miss the spike
]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        *[({"terms": [(1, kernel)]}, "too rough for the truncation bound") for kernel in ROUGH],
        ({"terms": [(1, sympy.Symbol("a") * s)]}, "stray symbols a,"),
        ({"terms": [(1, sympy.Symbol("s", real=True))]}, "assumptions"),
        ({"linear": t}, "stray symbols t,"),
        ({"terms": [s]}, "pairs"),
        ({"terms": [(np.inf, s)]}, "weight"),
        ({"terms": [(1, "s")]}, "SymPy expression"),
        ({"t": s}, "distinct SymPy symbols"),
        ({"interval": (1, 0)}, "start < end"),
        ({"interval": (0, np.inf)}, "interval"),
    ],
)
def test_kernels(changes, message):
    settings = flint.ctx.prec, flint.ctx.cap
    with pytest.raises(InputError, match=message):
        KernelQuadratic(**{"terms": [(1, s)], "t": t, "s": s, "interval": (0, 1)} | changes)
    assert (flint.ctx.prec, flint.ctx.cap) == settings


def test_a_search_needs_no_firedrake():
    script = """
        import sys, sympy
        from fe_sos.hilbert import KernelQuadratic, NormBall, branch_and_lift
        t, s = sympy.symbols("t s")
        assert branch_and_lift(KernelQuadratic([(-1, s)], t, s, (0, 1)), NormBall(1), options_prefix="mine").certified
        print({"firedrake", "ufl", "mpi4py", "petsc4py"} & set(sys.modules))
    """
    assert subprocess.check_output([sys.executable, "-c", dedent(script)], text=True, timeout=120) == "set()\n"
