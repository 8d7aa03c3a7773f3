"""The paper's example with 2601 unknowns."""

import numpy as np
import pytest

GAINS = {0: 0.04006743, 0.5: 2.2319730, 1: 4.8715996, 1.7: 9.6325925, 2.5: 17.524791, 3: 24.741911}


@pytest.fixture(scope="module")
def model(paper):
    return paper.lmi.reduce(paper.x, training_set=np.linspace(0, 3, 300), tolerance=5e-4, M_C=4, M_Xi=3)


def holds(answer, printed):
    """The reference has eight digits, so it stands for a small interval."""
    half_digit = 0.5 * 10 ** (np.floor(np.log10(printed)) - (6 if printed < 1 else 7))
    return answer.lower_bound <= printed + half_digit and printed - half_digit <= answer.upper_bound


@pytest.mark.parametrize("mu", GAINS)
def test_reference_gains_lie_in_both_brackets(paper, model, mu):
    full = paper.lmi.minimize(paper.x, mu=[mu])
    assert paper.lmi.size == 2601
    assert full.status == "solved" and full.relative_gap <= 1e-6
    assert holds(full, GAINS[mu]) and holds(model.solve([mu]), GAINS[mu])
    assert full.lower_bound <= paper.gain(mu) <= full.x[0] <= full.upper_bound
    assert float(paper.x) == full.x[0] and float(paper.mu) == 0.0


def test_model_is_sharp_and_feasible_at_random_parameters(paper, model):
    points = np.random.default_rng(0).uniform(0, 3, (100, 1))
    answers = model.solve(points)
    gains = np.array([paper.gain(mu) for [mu] in points])
    assert model.status == "converged" and model.history[-1].worst <= 5e-4
    assert answers.relative_gap.max() < 1e-3
    assert (answers.lower_bound <= gains).all() and (gains <= answers.x[:, 0]).all()
    assert (answers.x[:, 0] <= answers.upper_bound).all()
    np.linalg.cholesky(paper.dense(points[0, 0], answers.x[0, 0]))


@pytest.mark.parametrize("mu", [-1e300, -50, -0.5, 3.01, 4, 30, 1e12, 1e300])
def test_brackets_outside_the_training_range_are_true(coarse, mu):
    answer = coarse.lmi.reduce(coarse.x, training_set=[0, 1, 2, 3], tolerance=1e-2).solve([mu])
    assert answer.lower_bound <= answer.upper_bound
    if abs(mu) < 5:
        assert answer.lower_bound <= coarse.gain(mu) <= answer.upper_bound
    if answer.x is not None:
        assert np.linalg.eigvalsh(coarse.dense(mu, answer.x[0]))[0] >= -1e-14 * abs(mu)
    assert mu < 30 or answer.x is None


def test_a_reaction_too_strong_for_any_gain_is_infeasible(coarse):
    coarse.x.assign(7.0)
    answer = coarse.lmi.minimize(coarse.x, mu=[15.0])
    assert np.linalg.eigvalsh(coarse.dense(15.0, 1e6))[0] < -1e-3
    assert (answer.status, answer.lower_bound, answer.x) == ("infeasible", np.inf, None)
    assert float(coarse.x) == 7.0


def test_the_largest_gain_is_unbounded(coarse):
    answer = coarse.lmi.minimize(-coarse.x, mu=[1.0])
    assert (answer.status, answer.lower_bound) == ("unbounded", -np.inf)
    assert answer.x[0] > 1e6


def test_a_model_reports_infeasible_and_unbounded_problems(coarse):
    model = coarse.lmi.reduce(coarse.x, training_set=[1, 2, 15], tolerance=1e-2)
    assert model.status == "converged" and model.solve([[2], [15], [20]]).status.tolist() == [
        "solved",
        *["infeasible"] * 2,
    ]
    assert coarse.lmi.reduce(-coarse.x, training_set=[1, 2]).solve([1.5]).status == "unbounded"


def test_strict_feasibility_model(coarse):
    model = coarse.lmi.reduce(None, training_set=np.linspace(0, 3, 20))
    assert model.status == "converged" and {step.stage for step in model.history} == {"feasibility"}
    for answer in model.solve(np.linspace(0, 3, 7)[:, None]):
        assert answer.status == "feasible" and 0 < answer.lower_bound <= answer.upper_bound
        assert np.linalg.eigvalsh(coarse.dense(answer.mu[0], answer.x[0]))[0] > 0


def test_a_warm_solve_needs_fewer_factorizations(paper):
    counts = []
    for warm in (False, True):
        before = paper.lmi.factorizations
        paper.lmi.minimize(paper.x, mu=[1.3], warm_start=warm)
        counts.append(paper.lmi.factorizations - before)
    assert counts[1] == 1 < counts[0] <= 8
