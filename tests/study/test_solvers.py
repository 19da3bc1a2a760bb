from itertools import islice, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import band, cell, gaussian, searched_rate, seeds, true_rates, unit_controller
from risbeam.simulation.drops import Batch
from risbeam_study.bench.designers import designer_of
from risbeam_study.bench.method import Method
from risbeam_study.solvers.designs import Occasion
from risbeam_study.solvers.iterative import SOLVERS, ssca
from risbeam_study.solvers.precoding import receive, wmmse
from risbeam_study.solvers.problem import Problem


def solve(name, direct, cascaded, weights, **options):
    """On one subband, or on a band."""
    batch = Batch(*(x.reshape(1, -1, *x.shape[-rank:]) for x, rank in ((direct, 2), (cascaded, 3), (weights, 1))))
    ((theta, precoder, *_),) = designer_of(Method(name, **options))(batch, np.random.default_rng(0), Occasion())
    assert np.sum(abs(precoder) ** 2, (1, 2)).max() <= 1 + 1e-9
    return theta, band_rate(Problem(*(x[0] for x in batch)), theta, precoder) * batch.weights.sum(2).mean()


def band_rate(problem, theta, precoder):
    channels = problem.direct + theta @ problem.cascaded
    return np.sum(problem.weights * [true_rates(*pair) for pair in zip(channels, precoder, strict=True)])


@pytest.mark.parametrize("name", SOLVERS)
def test_one_user_and_one_antenna_reach_the_closed_form(name):
    rng = np.random.default_rng(1)
    direct, cascaded = gaussian(rng, 1, 1), 0.1 * gaussian(rng, 1, 12, 1)
    best = np.log2(1 + (abs(direct).sum() + abs(cascaded).sum()) ** 2)
    assert solve(name, direct, cascaded, np.ones(1), marks=(300,))[1] == pytest.approx(best, rel=2e-3)


@pytest.mark.parametrize("name", SOLVERS)
def test_solvers_come_near_an_independent_search(name):
    channels = [cell(seed, elements=50) for seed in range(6)]  # on any one, a local optimum can cost several percent
    assert sum(solve(name, *x)[1] for x in channels) > 0.98 * sum(searched_rate(*x, starts=2) for x in channels)


@pytest.mark.parametrize("name", ["wmmse-pi", "bcd", "wmmse-mo"])
@settings(max_examples=15)
@given(seeds, st.integers(1, 5), st.integers(1, 5), st.integers(-10, 40))
def test_the_objective_never_falls(name, seed, users, antennas, power_dbm):
    problem = Problem(
        *band(seed, 1 + seed % 3, users=users, antennas=antennas, elements=20, power_dbm=power_dbm, direct_gain=0.1)
    )
    start = np.ones(20, complex), wmmse(problem.combined(np.ones(20)), problem.weights, steps=0)
    iterates = islice(SOLVERS[name](problem, *start), 15)
    rates = np.array([band_rate(problem, theta, w) for theta, w in iterates])
    assert (np.diff(rates) >= -1e-9 * rates[-1]).all() and rates[-1] > rates[0]


def test_the_phase_gradient_equals_finite_differences():
    problem, theta = Problem(*band(subbands=2, elements=6)), np.exp(1j * np.arange(6))
    precoder = wmmse(problem.combined(theta), problem.weights, steps=1)

    def rate(shift):
        return np.log(2) * band_rate(problem, theta * np.exp(1j * shift), precoder)

    gradient = problem.phase_gradient(theta, precoder, receive(problem.combined(theta), precoder, problem.weights))
    np.testing.assert_allclose(gradient, [(rate(h) - rate(-h)) / 2e-5 for h in 1e-5 * np.eye(6)], atol=1e-8)


@pytest.mark.parametrize("name", [*SOLVERS, "random", "reference"])
def test_each_takes_discrete_phases_and_a_silent_cell(name):
    direct, cascaded, weights = cell(elements=30)
    theta, _ = solve(name, direct, cascaded, weights, bits=2, marks=(5,))
    np.testing.assert_allclose(theta**4, 1, atol=1e-9)
    assert solve(name, 0 * direct, 0 * cascaded, weights, marks=(3,))[1] == 0


@pytest.mark.parametrize("name", SOLVERS)
def test_solvers_come_near_an_independent_search_on_a_band_with_an_idle_subband(name):
    channels = [band(seed, 5, elements=50) for seed in range(4)]
    channels = [(direct, cascaded, weights * [[1], [0], [1], [1], [1]]) for direct, cascaded, weights in channels]
    assert sum(solve(name, *x)[1] for x in channels) > 0.98 * sum(searched_rate(*x, starts=2) for x in channels)


def test_ssca_steps_along_the_running_mean_of_the_gradients():
    problems = [Problem(*band(seed, 1, elements=6)) for seed in range(5)]
    start = np.ones(6, complex), wmmse(problems[0].combined(np.ones(6)), problems[0].weights)
    thetas, precoders = zip(*ssca(problems, *start), strict=True)
    gradients = [
        problem.phase_gradient(theta, precoder, receive(problem.combined(theta), precoder, problem.weights))
        for problem, theta, precoder in zip(problems, thetas, precoders[1:], strict=False)
    ]
    steps = np.arange(1, 5) ** -0.501
    shares = [step * np.prod(1 - steps[index + 1 :]) for index, step in enumerate(steps)]
    expected = steps[-1] * np.dot(shares, gradients) / abs(gradients[0]).max()
    np.testing.assert_allclose(np.angle(thetas[4] / thetas[3]), expected, atol=1e-12)


@pytest.mark.parametrize(
    "scenario", [{"subbands": 1}, {"subbands": 1, "direct_gain": 0, "power_dbm": 30}, {"subbands": 3, "users": 3}]
)
def test_the_reference_is_no_worse_than_an_independent_search(scenario):
    for seed in range(2):
        channel = band(seed, elements=20, antennas=4, **scenario)
        theta, rate = solve("reference", *channel)
        assert rate > 0.9995 * searched_rate(*channel) and abs(theta) == pytest.approx(1)


def test_the_reference_finds_the_best_of_all_states():
    direct, cascaded, weights = cell(users=2, antennas=2, elements=8, direct_gain=0.01, power_dbm=40, rician=1)
    every = direct + np.einsum("cn,knm->ckm", list(product([1, -1], repeat=8)), cascaded)
    best = (unit_controller("dualnet-deep").update_slot(every, weights).rates @ weights).max()
    assert solve("reference", direct, cascaded, weights, bits=1)[1] == pytest.approx(best, rel=1e-3)


def test_no_ris_gets_a_precoder_that_drops_one_of_two_users_in_one_direction():
    direct = 100 * np.array([[1, 0.01], [1, 0j]])
    assert solve("no-ris", direct, np.ones((2, 3, 2)), np.ones(2))[1] == pytest.approx(np.log2(1 + 1e4), rel=1e-3)
