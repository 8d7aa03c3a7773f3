"""A slice of the hunt, and its own parts. See docs/hunt.md."""

import shutil
import subprocess
import sys
from fractions import Fraction
from math import inf, nan
from types import SimpleNamespace

import pytest
from hunt import cases, command, faults
from hunt.judge import Wrong, holds
from hunt.script import script
from hunt.workers import Worker
from mpi_jobs import TESTS, mpi_environment


@pytest.mark.parametrize("method", cases.METHODS)
def test_a_slice_finds_nothing(method):
    drawn = [cases.draw(0, method, number) for number in range(6)]
    outcomes = list(map(cases.attempt, drawn))
    for case, outcome in zip(drawn, outcomes, strict=True):
        assert outcome.verdict not in cases.FAILURES, script(case, outcome.detail)
    assert f"| {method} | 6 | 0 | 0 | 0 |" in command.table(list(zip(drawn, outcomes, strict=True)))


@pytest.mark.parametrize("fault", faults.FAULTS, ids=lambda fault: fault.effect)
def test_each_fault_still_applies(fault):
    compile(fault.place().read_text().replace(fault.right, fault.wrong), "faulty", "exec")


@pytest.mark.parametrize(
    ("lower", "upper", "status"),
    [(0.0, 1 / 3, ""), (0.33333333333333337, 1.0, ""), (nan, 1.0, ""), (-inf, inf, "infeasible")],
)
def test_the_judge_sees_one_rounding(lower, upper, status):
    holds(SimpleNamespace(lower_bound=1 / 3, upper_bound=0.33333333333333337, status=""), Fraction(1, 3))
    with pytest.raises(Wrong):
        holds(SimpleNamespace(lower_bound=lower, upper_bound=upper, status=status), Fraction(1, 3))


def test_shrinking_keeps_only_what_the_failure_needs():
    case = cases.draw(0, "sdp", 0)
    case = case._replace(arguments=case.arguments | {"solver": "scs", "shift": 30})

    def run(tried):
        return cases.Outcome("false" if tried.arguments["solver"] == "scs" else "open")

    simplest = {name: values[0] for name, values in case.family.choices(1).items()}
    assert cases.shrink(case, run(case), run)[0].arguments == case.arguments | simplest | {"solver": "scs"}


def test_every_script_defines_what_it_uses():
    for method, families in cases.METHODS.items():
        for position in range(len(families)):
            text = script(cases.Case(method, 0, position, {"seed": 0}, 1))
            check = ["ruff", "check", "--isolated", "--select", "F811,F821", "-"]
            report = subprocess.run(check, input=text, capture_output=True, text=True)
            assert report.returncode == 0, report.stdout


def test_a_script_runs_alone(tmp_path):
    (tmp_path / "alone.py").write_text(script(cases.draw(0, "sdp", 1), "two\nlines"))
    environment = mpi_environment()
    paths = environment["PYTHONPATH"].split(":")
    environment["PYTHONPATH"] = ":".join(path for path in paths if path != str(TESTS))
    subprocess.run([sys.executable, "alone.py"], cwd=tmp_path, env=environment, check=True, timeout=300)


@pytest.mark.slow
@pytest.mark.parametrize(("body", "verdict"), [("while True: pass", "hang"), ("__import__('os').abort()", "crash")])
def test_a_worker_survives(tmp_path, body, verdict):
    copy = shutil.copytree(faults.PACKAGE, tmp_path / "fe_sos")
    with (copy / "sdp/__init__.py").open("a") as file:
        file.write(f"\ndef prove_lower_bound(*_):\n    {body}\n")
    with Worker(root=tmp_path, patience=10) as run:
        assert run(cases.draw(0, "sdp", 0)).verdict == verdict
        assert run(cases.draw(0, "scm", 0)).verdict not in cases.FAILURES


@pytest.mark.slow
@pytest.mark.parametrize("arguments", [["--faults"], ["--count", "20", "--two-ranks", "0.5", "--jobs", "2"]])
def test_the_command(arguments):
    assert command.main(arguments) == 0
