"""A plot shows the Function's own values, on any mesh that a grid can meet."""

import firedrake as fd
import numpy as np
import pytest
from matplotlib import pyplot

import fe_sos
from fe_sos.forms import pictures

slow = pytest.mark.slow
MESHES = [
    pytest.param(lambda: fd.UnitDiskMesh(2), id="disk"),
    pytest.param(lambda: fd.RectangleMesh(3, 2, 50, 0.1, quadrilateral=True), id="strip", marks=slow),
    pytest.param(lambda: fd.ExtrudedMesh(fd.UnitIntervalMesh(2), 2), id="extruded", marks=slow),
    pytest.param(lambda: fd.PeriodicUnitSquareMesh(4, 4, direction="y"), id="periodic", marks=slow),
    pytest.param(lambda: fd.UnitCubeMesh(1, 1, 1), id="cube", marks=slow),
]


@pytest.mark.parametrize("make", MESHES)
def test_the_samples_are_the_values(make):
    mesh = make()
    u, tolerance = fd.Function(fd.FunctionSpace(mesh, "CG", 1)), mesh.tolerance
    (picture,) = pictures(u.interpolate(fd.SpatialCoordinate(mesh)[0]), "u")
    x, y = np.meshgrid(*picture.ticks, indexing="ij")
    inside = np.isfinite(picture.values[..., 0])
    assert np.allclose(picture.values[inside, 0], x[inside]) and inside.mean() > 0.7
    assert inside.all() or np.hypot(x, y)[inside].max() <= 1 + 1e-6
    assert mesh.tolerance == tolerance


@slow
def test_a_verdict_shows_each_part_of_both_points(tmp_path):
    mesh = fd.UnitSquareMesh(3, 3)
    w = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1) * fd.FunctionSpace(mesh, "DG", 0))
    v, p = fd.split(w)
    figure = fe_sos.verify(((v - fd.SpatialCoordinate(mesh)) ** 2 + (p - 1) ** 2) * fd.dx, w).plot()
    titles = [axes.get_title() for axes in figure.axes if axes.get_title()]
    assert titles == ["u, part 0", "u, part 1", "a better point, part 0", "a better point, part 1", "the bracket"]
    figure.savefig(tmp_path / "verdict.png")
    pyplot.close(figure)


@slow
def test_every_rank_gets_the_whole_picture(mpi):
    script = """
        import numpy as np
        from firedrake import *
        from fe_sos.forms import pictures

        mesh = UnitIntervalMesh(4)
        (picture,) = pictures(Function(FunctionSpace(mesh, "CG", 1)).interpolate(SpatialCoordinate(mesh)[0]), "u")
        assert np.allclose(picture.values[:, 0], picture.ticks[0]) and np.ptp(picture.ticks[0]) == 1
        print("done", flush=True)
    """
    assert mpi(2, script).count("done") == 2
