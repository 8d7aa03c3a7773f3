"""Energies from applications, against minima that a separate local solver found from a good start."""

import firedrake as fd
import numpy as np
import pytest
import real_energies as real

slow = pytest.mark.slow
PROVED = [
    pytest.param(real.two_well, (200,), 0.87643671, marks=slow),
    pytest.param(real.two_well, (1000,), 0.87613121, marks=slow),
    pytest.param(real.two_well, (64, 2), 0.87612254, marks=slow),
    pytest.param(real.two_well, (24, 1, 3), 1.26860348, marks=slow),
    (real.square_well, (64, 0.05), 55.15890435),
    pytest.param(real.square_well, (64, 0.02, 2), 77.95680962, marks=slow),
    (real.condensate, (32,), 5.46249579),
    (real.elastica, (1000,), 13.03225033),
    pytest.param(real.flory_huggins, (64,), -0.03269187, marks=slow),
    (real.bratu, (64,), -3.18731913),
    (real.minimal_surface, (64,), 1.31092847),
    (real.stretched_block, (32, 2), 0.84107439),
    pytest.param(real.stretched_block, (16, 1, 3), 1.27374048, marks=slow),
    (real.rubber, (32,), 0.19195888),
    (real.magnet, (16,), 1.20556913),
]


@pytest.mark.parametrize("start", ["zero", pytest.param("bad", marks=slow)])
@pytest.mark.parametrize(("build", "sizes", "minimum"), PROVED)
def test_certified_from_any_start(build, sizes, minimum, start):
    case = build(*sizes)
    result = (case.start(case.bad) if start == "bad" else case).minimize()
    assert result.certified and result.method == "curvature" and result.gap <= 1e-5 * abs(minimum)
    assert result.lower_bound - 1e-8 <= minimum == pytest.approx(result.upper_bound, abs=1e-8)
    assert 0 <= result.upper_bound - fd.assemble(case.J) <= 1e-10 * len(case.constraints)
    before = case.u.dat.data_ro.copy()
    assert case.verify().certified and np.array_equal(case.u.dat.data_ro, before)


@pytest.mark.parametrize(
    ("build", "sizes", "bound", "least"),
    [(real.allen_cahn, (64, 0.05), 0.49686407, 0.94841372), (real.vortex, (64, 0.1), 6.26909952, 8.79635410)],
)
def test_an_open_bracket_is_as_narrow_as_minorants_allow(build, sizes, bound, least):
    result = build(*sizes).minimize(method="curvature")
    assert result.status == "not certified" and "interfaces and vortices" in str(result)
    assert 0.999 * bound <= result.lower_bound < least and result.upper_bound == pytest.approx(least, abs=1e-7)


@pytest.mark.parametrize(("k", "eps"), [(16, 0.1), pytest.param(64, 0.05, marks=slow)])
def test_moments_close_what_curvature_leaves_open(k, eps):
    result = real.allen_cahn(k, eps).minimize()
    assert result.certified and result.method == "moments"
    assert k != 64 or result.upper_bound == pytest.approx(0.94841372, abs=1e-7)
