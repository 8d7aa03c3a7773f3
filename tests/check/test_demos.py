"""The checker, without Firedrake, confirms every bracket of every demo of `minimize`."""

import runpy
import sys
from pathlib import Path

import matplotlib
import pytest

import fe_sos

DEMOS = Path(__file__).parents[2] / "demos"
CALLS = ("minimize", "certify", "verify")
NAMES = [path.stem for path in sorted(DEMOS.glob("*.py")) if any(f"fe_sos.{c}(" in path.read_text() for c in CALLS)]


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_the_checker_agrees_to_a_tenth_of_the_tolerance(name, tmp_path, monkeypatch, bare_checker):
    written = []

    def with_certificate(call):
        def run(*arguments, **options):
            path = tmp_path / f"{len(written)}.npz"
            written.append((path, options.get("gap_tolerance", 1e-5), call(*arguments, **options, certificate=path)))
            return written[-1][2]

        return run

    for call in CALLS:
        monkeypatch.setattr(fe_sos, call, with_certificate(getattr(fe_sos, call)))
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [name])
    runpy.run_path(str(DEMOS / f"{name}.py"), run_name="__main__")
    assert written
    for path, tolerance, result in written:
        lower, upper = (float(line.split()[-1]) for line in bare_checker(path).stdout.splitlines())
        print(name, result.lower_bound, lower, result.upper_bound, upper, result.timings["export"])
        assert lower == pytest.approx(result.lower_bound, rel=tolerance / 10)
        assert upper == pytest.approx(result.upper_bound, rel=tolerance / 10) and lower <= upper
        assert not any("certificate" in note for note in result.notes)
