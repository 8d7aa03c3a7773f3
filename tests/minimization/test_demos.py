"""The demos' numbers and files."""

import runpy
import sys
from pathlib import Path

import matplotlib
import pytest

DEMOS = Path(__file__).parents[2] / "demos"


@pytest.fixture
def demo(tmp_path, monkeypatch):
    def run(name, *arguments, saves=(".png", ".pvd")):
        matplotlib.use("Agg")
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        names = runpy.run_path(str(DEMOS / f"{name}.py"), run_name="__main__")
        assert set(saves) <= {path.suffix for path in (tmp_path / "output").iterdir()}
        return names

    return run


@pytest.mark.parametrize("shape", ["square", "disk", pytest.param("ellipse", marks=pytest.mark.slow)])
def test_two_well(demo, shape):
    names = demo("two_well", shape)
    assert names["result"].certified and names["result"].upper_bound < names["local"].upper_bound - 0.1
    assert shape != "square" or names["result"].upper_bound == pytest.approx(0.908468, abs=1e-6)


def test_nematic_square_well(demo):
    names = demo("nematic_square_well")
    assert names["result"].certified and names["result"].upper_bound == pytest.approx(55.15890435)
    assert not names["verdict"].certified and names["verdict"].upper_bound > 63


def test_condensate(demo):
    result = demo("condensate")["result"]
    assert result.certified and len(result.minimizers) == 2 and result.upper_bound == pytest.approx(17.198033)


def test_elastic_block(demo):
    result = demo("elastic_block")["result"]
    assert result.certified and result.upper_bound == pytest.approx(0.2128237)


def test_swift_hohenberg_1d(demo):
    names = demo("swift_hohenberg_1d")
    assert names["result"].certified and names["fine"].upper_bound == pytest.approx(-35.322790, abs=2e-6)


@pytest.mark.slow
def test_swift_hohenberg_2d(demo):
    names = demo("swift_hohenberg_2d")
    assert names["result"].certified and names["result"].upper_bound == pytest.approx(-69.5432, abs=1e-4)
    assert names["fine"].status == "local minimum" and names["fine"].upper_bound < -69.5432


def test_ferroelectric(demo):
    result = demo("ferroelectric")["result"]
    variants = {tuple(state.dat.data_ro.mean(axis=0).round().astype(int)) for state in result.minimizers}
    assert result.certified and len(result.minimizers) == 4 and variants == {(1, 0), (-1, 0), (0, 1), (0, -1)}


@pytest.mark.slow
def test_continuous_bounds(demo):
    for results in demo("continuous_bounds", saves=(".png",))["studies"].values():
        assert max(r.lower_bound for r in results.values()) < min(r.upper_bound for r in results.values())
        gaps = [result.gap for result in results.values()]
        assert gaps == sorted(gaps, reverse=True)
