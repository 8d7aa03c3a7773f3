"""All five methods take the same four arguments with one meaning, and answer a stop with a true bracket."""

import math
import re
import signal
import time
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import NamedTuple

import firedrake as fd
import numpy as np
import pytest
import sympy
from firedrake import dx
from matplotlib import pyplot

import fe_sos
from fe_sos import InputError, Nonnegative, hilbert, inequalities, scm, timevarying
from fe_sos._core import Run, _run

LINE = re.compile(r" *\d+\.\d s  .+: \[(\S+), (\S+)\]")


class Case(NamedTuple):
    """A call that lacks only the shared arguments, its true value, and an option that makes its solver print."""

    solve: Callable
    truth: float
    monitor: str = "sdp_monitor"


def double_well():
    # The constants 1 and -1 make both squares vanish.
    u = fd.Function(fd.FunctionSpace(fd.UnitIntervalMesh(4), "CG", 1))
    energy = (u.dx(0) ** 2 + (u**2 - 1) ** 2 + 1) * dx
    return Case(partial(fe_sos.minimize, energy, u, bounds=2.0, order=2), 1.0)


def least_shift():
    # The least x that makes T + x I semidefinite is the largest eigenvalue of the path graph T.
    size, x = 200, sympy.Symbol("x")
    path = np.eye(size, k=1) + np.eye(size, k=-1)
    lmi = scm.ParametricLMI([path, (x, np.eye(size))], np.eye(size), variables=[x])
    return Case(partial(lmi.minimize, x), 2 * math.cos(math.pi / (size + 1)), "eps_monitor")


def poincare(**options):
    w, gamma = fd.Function(fd.FunctionSpace(fd.UnitIntervalMesh(1), "CG", 1)), fd.Constant(0.0)
    ends = [inequalities.at(w, 0), inequalities.at(w, 1)]
    inequality = inequalities.IntegralInequality((w.dx(0) ** 2 - gamma * w**2) * dx, w, ends)
    return Case(partial(inequalities.maximize, gamma, [gamma], [inequality], degree=2, **options), math.pi**2)


def switch():
    # The best trajectory jumps from -1 to 1 at the time 1 / 3.
    mesh = fd.UnitIntervalMesh(1)
    (t,), x = fd.SpatialCoordinate(mesh), fd.Function(fd.FunctionSpace(mesh, "DG", 1))
    return Case(partial(timevarying.maximize, (3 * t - 1) * x * dx, x, Nonnegative([1 - x, 1 + x])), 5 / 6)


def concave_kernel():
    # The best x is 2 where cos(3 s) is positive, and -1 elsewhere. The value is far below the default tolerance.
    t, s = sympy.symbols("t s")
    functional = hilbert.KernelQuadratic([(-1e-7, sympy.cos(3 * s))], t, s, (0, 1))
    bounds = hilbert.PointwiseBounds(-1, 2)
    return Case(partial(hilbert.branch_and_lift, functional, bounds), -1e-7 * (1 - math.sin(3) / 3) ** 2)


METHODS = {
    "minimization": double_well,
    "scm": least_shift,
    "inequalities": poincare,
    "timevarying": switch,
    "hilbert": concave_kernel,
}


@pytest.fixture(params=METHODS)
def case(request):
    return METHODS[request.param]()


def holds(result, truth):
    return result.lower_bound <= truth <= result.upper_bound


def pass_an_hour(monkeypatch):
    monkeypatch.setattr(_run, "time", SimpleNamespace(perf_counter=lambda: time.perf_counter() + 3600))


def stop_at_report(monkeypatch, stop, when=lambda lower, upper: True):
    """Stop a run at its first suitable report. Returns the list of that report's bracket."""
    seen, report = [], Run.report

    def hook(run, stage, lower, upper, *rest, **options):
        report(run, stage, lower, upper, *rest, **options)
        if not seen and when(lower, upper):
            seen.extend([lower, upper])
            if stop == "interrupted":
                signal.raise_signal(signal.SIGINT)
            else:
                pass_an_hour(monkeypatch)

    monkeypatch.setattr(Run, "report", hook)
    return seen


@pytest.mark.parametrize("stop", [None, "time limit", "interrupted"])
def test_the_same_arguments_give_a_true_bracket(case, stop, monkeypatch, capsys):
    gap = 1e-7 if stop else 1e-3
    seen = stop_at_report(monkeypatch, stop, lambda *sides: stop and np.isfinite(sides).any())
    result = case.solve(gap_tolerance=gap, time_limit=1e3, verbose=True, options_prefix="mine_")
    assert holds(result, case.truth) and not result.assumptions
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if stop:
        assert result.status == stop and not result.certified and result.notes
        assert result.gap <= seen[1] - seen[0] and np.isfinite([result.lower_bound, result.upper_bound]).any()
    else:
        assert result.certified and result.gap <= gap * max(abs(result.lower_bound), abs(result.upper_bound))
    brackets = [line.groups() for line in map(LINE.fullmatch, capsys.readouterr().out.splitlines()) if line]
    printing = 1e-7 * abs(case.truth)
    assert brackets or stop
    assert all(float(lower) - printing <= case.truth <= float(upper) + printing for lower, upper in brackets)


def test_a_result_draws_itself_and_shows_in_a_notebook(case):
    result = case.solve(gap_tolerance=1e-3)
    figure = result.plot()
    field, *_, bracket, _ = figure.axes
    assert np.isfinite(field.lines[0].get_ydata()).all() and np.any(field.lines[0].get_ydata())
    upper, lower = (line.get_ydata() for line in bracket.lines)
    assert len(lower) > 1 and (lower[-1], upper[-1]) == (result.lower_bound, result.upper_bound)
    assert not (np.diff(lower) < 0).any() and not (np.diff(upper) > 0).any()
    shown = [float(text) for text in re.findall(r"bound</th><td[^>]*>([^<]*)", result._repr_html_())]
    assert shown[0] <= result.lower_bound <= result.upper_bound <= shown[1] <= shown[0] + 1.01 * result.gap + 1e-7
    pyplot.close(figure)


def test_the_time_limit_holds_from_the_start(case):
    result = case.solve(gap_tolerance=1e-7, time_limit=1e-9)
    assert result.status == "time limit" and not result.certified and holds(result, case.truth)
    assert "time_limit" in " ".join(result.notes) and str(result)
    pyplot.close(result.plot())


def test_a_default_tolerance_does_not_end_a_tighter_solve(case, monkeypatch):
    stop_at_report(monkeypatch, "interrupted", lambda lower, upper: upper - lower < 1e-6 * max(1, abs(case.truth)))
    result = case.solve(gap_tolerance=1e-15)
    assert not result.certified and result.notes and holds(result, case.truth)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("gap_tolerance", [0, -1e-3, 1, math.nan, "1e-3", True]),
        ("time_limit", [0, -1, math.nan, "60"]),
        ("options_prefix", [3, "-mine_", "two words"]),
    ],
)
def test_the_same_refusals(case, name, values):
    for value in values:
        with pytest.raises(InputError, match=f"^{name} must be a "):
            case.solve(**{name: value})


def test_the_same_bar_and_no_output(case, monkeypatch, capfd):
    bars, make = [], _run.progress_bar

    def visible(*arguments, **options):
        bars.append(bar := make(*arguments, **options))
        bar.disable, bar.set_postfix_str, bar.update = True, lambda text, **_: texts.append(text), lambda: None
        return bar

    texts = []
    monkeypatch.setattr(_run, "progress_bar", visible)
    case.solve(gap_tolerance=0.1)
    assert len(bars) == 1 and texts and all(re.fullmatch(r".+: \[\S+, \S+\]", text) for text in texts)
    assert capfd.readouterr().out == ""


def test_an_option_takes_effect_under_its_prefix_only(case, request, capfd):
    options = fd.PETSc.Options("mine_")
    options[case.monitor] = None
    request.addfinalizer(lambda: options.delValue(case.monitor))
    case.solve(gap_tolerance=0.1, options_prefix="mine")
    assert capfd.readouterr().out
    case.solve(gap_tolerance=0.1, options_prefix="other")
    assert not capfd.readouterr().out


@pytest.mark.parametrize("solves", [1, 2, 5, 20, 32])
def test_a_bisection_can_stop_at_any_solve(solves, monkeypatch):
    count = iter(range(1, 1000))
    stop_at_report(monkeypatch, "interrupted", lambda *_: next(count) == solves)
    case = poincare(bisect=(1, 20))
    result = case.solve(gap_tolerance=1e-7)
    assert result.status == "interrupted" and holds(result, case.truth)
    assert (result.upper_bound < math.inf) == (solves > 2) == bool(result.assumptions)


@pytest.mark.parametrize("build", [poincare, switch])
@pytest.mark.parametrize("checkpoints", [0, 3, 12, 40, 150])
def test_a_stage_can_be_given_up_at_any_checkpoint(build, checkpoints, monkeypatch):
    count, case = iter(range(10**6)), build()

    def hook(run):
        if next(count) == checkpoints:
            pass_an_hour(monkeypatch)
        return overdue(run)

    overdue = Run._overdue
    monkeypatch.setattr(Run, "_overdue", hook)
    result = case.solve(gap_tolerance=1e-12, time_limit=1e3)
    assert result.status == "time limit" and holds(result, case.truth) and str(result)


@pytest.mark.slow
def test_a_stop_on_one_rank_reaches_all(mpi):
    script = """
        import itertools, signal
        from firedrake import COMM_WORLD
        from fe_sos._core import Run
        from test_vocabulary import METHODS, holds

        must_stop = Run.must_stop

        def hook(run):
            if next(count) == 1 and COMM_WORLD.rank == rank:
                signal.raise_signal(signal.SIGINT)
            return must_stop(run)

        Run.must_stop = hook
        for method, rank in itertools.product(["minimization", "inequalities", "timevarying"], range(2)):
            case, count = METHODS[method](), itertools.count()
            interrupted = case.solve(gap_tolerance=1e-7)
            late = case.solve(gap_tolerance=1e-7, time_limit=1e-9 if COMM_WORLD.rank == rank else 1e3)
            for result, status in ((interrupted, "interrupted"), (late, "time limit")):
                first, second = COMM_WORLD.allgather((result.status, result.lower_bound, result.upper_bound))
                assert first == second and result.status == status and holds(result, case.truth), (method, result)
        print("done", flush=True)
    """
    assert mpi(2, script, timeout=110).count("done") == 2
