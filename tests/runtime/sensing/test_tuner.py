import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import gaussian, seeds
from risbeam import InputError, Tuner
from risbeam.sensing.held_out import bears_out
from risbeam.sensing.meter import gauge
from risbeam.sensing.verdict import judge

N = 48
ONE_BIT, TWO_BITS = np.array([1, -1]), 1j ** np.arange(4)


def best_power(direct, paths, levels):
    """For one tone: the best states all reach furthest in one direction, so try many directions."""
    turns = np.exp(2j * np.pi * np.arange(720) / 720)[:, None, None]
    return (abs(direct + levels[(turns * paths[:, None] * levels).real.argmax(-1)] @ paths) ** 2).max()


def run(tuner, read, count):
    asked = []
    for turn in range(count):
        asked.append(states := tuner.ask())
        tuner.tell(states, read(states, turn))
    return np.array(asked)


def loss_db(seed, levels=ONE_BIT, fault=lambda rng, turn: 0, step_db=1, per_element=4, groups=None, **table):
    rng = np.random.default_rng(seed)
    direct, paths = 3 * gaussian(rng), gaussian(rng, N if groups is None else len(groups))

    def read(states, turn):
        level = 10 * np.log10(abs(direct + levels[states] @ paths) ** 2 + 0.5) + fault(rng, turn)
        return step_db * np.round(level / step_db + 0.3 * rng.normal()) - 70

    run(tuner := Tuner(len(paths), groups=groups, **table), read, per_element * N)
    found = abs(direct + levels[tuner.best()] @ paths) ** 2
    if groups is not None:
        assert all(len(set(tuner.best()[groups == group])) == 1 for group in groups[:3])
        paths = np.array([paths[groups == group].sum() for group in np.unique(groups)])
    return 10 * np.log10(best_power(direct, paths, levels) / found)


UNEVEN = np.array([1, 0.55j, -0.8 + 0.1j])
CASES = {
    "whole dB": {},
    "a fine meter": {"step_db": 0.01, "per_element": 3},
    "states off their table": {"levels": TWO_BITS * np.exp(1j * np.radians([0, -12, 14, 9])), "bits": 2},
    "a drift of 6 dB": {"fault": lambda rng, turn: -1.5 * turn / N},
    "wild readings": {"fault": lambda rng, turn: rng.choice([-40, -15, 15, 30]) * (turn % 25 == 3)},
    "groups": {"groups": np.random.default_rng(0).permutation(4 * N) // 4 * 7},
}


@pytest.mark.parametrize("case", CASES)
def test_it_ends_near_the_best_power(case):
    """A median, as on so small a surface about one run in ten ends in a local optimum. Random states lose 14 dB."""
    assert -1e-3 < np.median([loss_db(seed, **CASES[case]) for seed in (0, 3, 5)]) < 1


def test_repeated_patterns_show_the_drift_and_the_noise_despite_a_wild_reading():
    rng = np.random.default_rng(0)
    patterns, drift = rng.integers(2, size=(10, N))[np.arange(400) % 10], np.linspace(5, 0, 400)
    readings = meter(patterns) + drift + 0.3 * rng.normal(size=400) + 30 * (np.arange(400) == 17)
    found = gauge(patterns, readings)
    assert abs(found.drift_db - drift).max() < 0.2 and found.noise_db == pytest.approx(0.3, rel=0.2)


@pytest.mark.parametrize("shape", [N, (1, N)])
@pytest.mark.parametrize("count", [60, 10 * N])
def test_a_log_whose_gain_falls_by_10_db_gives_what_a_steady_one_does(count, shape):
    rng, paths = np.random.default_rng(0), np.exp(0.7j * np.arange(N))
    patterns = rng.integers(2, size=(count, N))
    patterns[::4] = patterns[0]
    readings = 20 * np.log10(abs(8 + (1 - 2 * patterns) @ paths))
    verdicts = []
    for drift in (0, np.linspace(10, 0, count)):
        tuner = Tuner(shape)
        tuner.tell(patterns, readings + drift)
        verdicts.append(judge(tuner._advisor))
    steady, drifting = verdicts
    assert drifting.drift_db == pytest.approx(-10, abs=0.3) and drifting.best_db == pytest.approx(
        steady.best_db, abs=0.5
    )
    assert drifting.expected_db == pytest.approx(steady.expected_db, abs=1) and drifting.error_db < steady.error_db + 1


def test_a_short_log_with_a_shape_gives_the_best_power_despite_a_drift():
    rng, paths = np.random.default_rng(0), np.exp(0.7j * np.arange(128))
    patterns = rng.integers(4, size=(120, 128))
    patterns[::6] = patterns[0]
    tuner = Tuner((8, 16), bits=2)
    tuner.tell(patterns, 20 * np.log10(abs(TWO_BITS[patterns] @ paths)) + np.linspace(8, 0, 120))
    assert judge(tuner._advisor).expected_db == pytest.approx(10 * np.log10(best_power(0, paths, TWO_BITS)), abs=3)


@pytest.mark.parametrize("seed", range(6))
def test_a_short_log_of_random_patterns_never_gives_less_than_its_best(seed):
    rng = np.random.default_rng(seed)
    paths, patterns = gaussian(rng, 64), rng.integers(4, size=(80, 64))
    tuner = Tuner((8, 8), bits=2)
    tuner.tell(patterns, readings := 20 * np.log10(abs(TWO_BITS[patterns] @ paths)))
    assert 20 * np.log10(abs(TWO_BITS[tuner.best()] @ paths)) > readings.max() - 1


@pytest.mark.parametrize("has_shape", [True, False])
def test_a_log_of_aimed_patterns_never_gives_far_less_than_its_best_or_more_than_physics_allows(has_shape):
    rng, (rows, columns) = np.random.default_rng(3), np.divmod(np.arange(400), 20)
    paths = sum(
        gain * np.exp(1j * (rng.uniform(-3, 3) * rows + rng.uniform(-3, 3) * columns)) for gain in (1, 0.5, 0.3)
    )

    def power_db(states, _=0):
        return 20 * np.log10(abs((1 - 2 * states) @ paths))

    patterns = run(Tuner((20, 20)), lambda states, _: round(power_db(states)), 120)
    tuner = Tuner((20, 20) if has_shape else 400)
    tuner.tell(patterns, np.round(power_db(patterns)))
    assert power_db(tuner.best()) > power_db(patterns).max() - 1.5
    assert judge(tuner._advisor).expected_db < 20 * np.log10(abs(paths).sum())


@pytest.mark.parametrize(("repeats", "is_real"), [(1, True), (3, True), (3, False)])
def test_one_high_reading_of_a_short_sweep_is_a_beam_unless_its_repeats_deny_it(repeats, is_real):
    rng = np.random.default_rng(0)
    patterns = np.tile(rng.integers(2, size=(27, 256)), (repeats, 1))
    readings = -60 + 0.3 * rng.normal(size=len(patterns))
    readings[9 :: 27 if is_real else 99] += 9
    tuner = Tuner(256)
    tuner.tell(patterns, readings)
    assert (tuner.best() == patterns[9]).all() == is_real and judge(tuner._advisor).highest_db > -52


@pytest.mark.parametrize("seed", range(3))
def test_a_spike_is_rejected_on_a_meter_with_a_floor(seed):
    rng = np.random.default_rng(seed)
    paths, patterns = gaussian(rng, 16), rng.integers(2, size=(200, 16))
    true_db = 20 * np.log10(abs(2 + (1 - 2 * patterns) @ paths))
    readings = np.maximum(true_db, np.quantile(true_db, 0.2))
    readings[true_db.argsort()[100]] += 40
    tuner = Tuner(16)
    tuner.tell(patterns, readings)
    assert 20 * np.log10(abs(2 + (1 - 2 * tuner.best()) @ paths)) >= true_db.max() - 1


def test_a_fine_meter_gives_a_uniform_pattern_no_lead_of_a_whole_db():
    patterns = np.array([[0] * 8, [0, 1, 0, 1, 1, 0, 0, 1], [1, 1, 0, 0, 1, 0, 1, 0]] * 3)
    tuner = Tuner(8)
    tuner.tell(patterns, np.tile([-51.2, -50, -60], 3) + 0.01 * np.arange(9))
    assert tuner.best().any()


def test_tied_readings_do_not_take_their_ranks_from_their_order():
    predicted = np.arange(50.0)
    assert not bears_out(np.append(np.zeros(49), -1), predicted)
    assert bears_out(predicted // 10, predicted)


def test_watts_are_refused():
    tuner = Tuner(N)
    run(tuner, lambda *_: 2e-9, 3)
    with pytest.raises(InputError, match=r"as watts would.*in dB"):
        tuner.tell(tuner.ask(), 3e-9)


def test_it_serves_a_table_of_its_own_and_a_power_summed_over_a_band():
    rng = np.random.default_rng(0)
    paths = gaussian(rng, N, 3) * [1, 0.6, 0.3]

    def power(states):
        return (abs(UNEVEN[states] @ paths) ** 2).sum(-1)

    run(tuner := Tuner(N, levels=UNEVEN), lambda states, _: np.round(10 * np.log10(power(states)), 1), 5 * N)
    assert power(tuner.best()) > 0.95 * best_power(0, paths[:, 0], UNEVEN)


@pytest.mark.parametrize(("bits", "count"), [(1, 4), (1, 20), (1, 2 * N), (2, 12), (2, N)])
def test_near_the_mirror_direction_it_is_as_good_as_a_uniform_pattern(bits, count):
    levels, rng = (ONE_BIT, TWO_BITS)[bits - 1], np.random.default_rng(count)
    paths = np.exp(1j * np.linspace(0, 0.6, N)) + 0.1 * gaussian(rng, N)

    def power(states):
        return abs(-20 + levels[states] @ paths) ** 2

    run(tuner := Tuner(N, bits), lambda states, _: np.round(10 * np.log10(power(states)) + 0.3 * rng.normal()), count)
    assert power(tuner.best()) >= max(power(np.full(N, state)) for state in range(2**bits))


def meter(states, turn=0):
    return np.round(20 * np.log10(abs(1 + (1 - 2 * states) @ gaussian(np.random.default_rng(5), states.shape[-1]).T)))


def test_old_readings_resume_a_run_whatever_else_was_called():
    asked = run(Tuner(16, seed=3), meter, 40)
    resumed = Tuner(16, seed=3)
    resumed.tell(asked[:27], meter(asked[:27]))
    resumed.best()
    resumed = pickle.loads(pickle.dumps(resumed))
    np.testing.assert_array_equal(run(resumed, meter, 13), asked[27:])
    assert (run(Tuner(16, seed=4), meter, 5) != asked[:5]).any()


def test_the_meters_scale_does_not_matter():
    shifted = run(Tuner(16), lambda states, _: meter(states) - 97, 30)
    np.testing.assert_array_equal(run(Tuner(16), meter, 30), shifted)


def test_the_probes_close_in_on_the_best_pattern():
    readings = meter(run(Tuner(N), meter, 2 * N))
    assert readings[-N:].mean() > meter(np.random.default_rng(0).integers(2, size=(200, N))).mean() + 4


def test_asking_ahead_gives_other_patterns():
    tuner = Tuner(N)
    assert len({tuner.ask().tobytes() for _ in range(20)}) == 20


def test_an_element_that_never_changed_keeps_its_state():
    patterns = np.random.default_rng(0).integers(2, size=(60, 16))
    patterns[:, :6] = [0, 1, 1, 0, 1, 0]
    (tuner := Tuner(16)).tell(patterns, meter(patterns))
    assert tuner.best()[:6].tolist() == [0, 1, 1, 0, 1, 0]


@settings(max_examples=15)
@given(seeds, st.integers(1, 6), st.sampled_from([1, 2, 6]), st.integers(0, 12), st.sampled_from([0, 1, 1e4, 1e300]))
def test_any_finite_readings_give_valid_states(seed, elements, bits, count, spread):
    rng = np.random.default_rng(seed)
    tuner = Tuner(elements, bits)
    asked = run(tuner, lambda *_: spread * rng.uniform(-1, 1), count)
    for states in (*asked, tuner.best()):
        assert states.shape == (elements,) and states.dtype == int and 0 <= states.min() <= states.max() < 2**bits


@pytest.mark.parametrize(
    ("states", "power_db", "message"),
    [
        ([0, 0, 1, 1], np.nan, "power_db is nan"),
        ([[0, 0, 1, 1]] * 3, [1, 2, -np.inf], "row 2: the reading power_db is -inf"),
        ([0, 0, 2, 2], 1, "element 2 has the state 2"),
        ([-1, -1, 1, 1], 1, "element 0 has the state -1"),
        ([0.5, 0.5, 1, 1], 1, "the state 0.5"),
        ([np.nan, 0, 1, 1], 1, "the state nan"),
        ([0, 0, 1], 1, r"shape \[4\] or \[T, 4\], not \[3\]"),
        ([[0, 0, 1, 1]] * 3, [1, 2], "one reading for each of 3"),
        ([0, 1, 1, 1], 1, "elements 0 and 1 are one group"),
        ([0, 0, 1, 1], "-50", "power_db must hold real numbers"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(states, power_db, message):
    tuner = Tuner(4, groups=[0, 0, 1, 1])
    run(tuner, meter, 3)
    before = pickle.dumps(tuner)
    with pytest.raises(InputError, match=message):
        tuner.tell(states, power_db)
    assert pickle.dumps(tuner) == before


def test_too_large_a_surface_is_told_to_use_groups():
    with pytest.raises(InputError, match="groups"):
        Tuner(8192)
    assert Tuner(8192, groups=np.arange(8192) // 16).ask().shape == (8192,)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "floor_db", "step_db"), [(12, -99, 0), (32, -99, 0), (150, 2, 0), (90, -99, -8), (90, -99, 8)]
)
def test_it_never_advises_much_less_than_it_has_read(count, floor_db, step_db):
    for seed in range(4):
        rng, tuner = np.random.default_rng([77, seed]), Tuner(N, seed=seed)
        paths = gaussian(rng, N) / N**0.5

        def true_db(states, paths=paths):
            return 20 * np.log10(abs((1 - 2 * states) @ paths))

        def read(states, turn, rng=rng):
            return max(round(true_db(states) + 0.3 * rng.normal() + step_db * (turn > 0.6 * count)), floor_db)

        most = true_db(run(tuner, read, count)).max()
        assert true_db(tuner.best()) > most - 3


def test_when_the_channel_has_changed_the_newest_readings_count_most():
    rng = np.random.default_rng(0)
    patterns, (old, new) = rng.integers(2, size=(900, 16)), gaussian(rng, 2, 16)
    paths = np.where(np.arange(900)[:, None] < 450, old, new)
    (tuner := Tuner(16)).tell(patterns, 20 * np.log10(abs(8 + ((1 - 2 * patterns) * paths).sum(1))))
    model = tuner._advisor.advice().model
    misses = [
        np.std(model.reading_db(1.0 - 2 * patterns) - 20 * np.log10(abs(8 + (1 - 2 * patterns) @ x)))
        for x in (old, new)
    ]
    assert misses[1] < 0.8 * misses[0]


def plane_waves(seed):
    rng, (rows, columns) = np.random.default_rng(seed), np.divmod(np.arange(144), 12)
    sines = rng.uniform(-1, 1, (2, 3, 1))
    return np.array([1, 0.4, 0.3j]) @ np.exp(1j * np.pi * (sines[0] * rows + sines[1] * columns))


@pytest.mark.parametrize(("count", "is_shuffled", "most_db"), [(40, False, 1.5), (432, True, 1.5)])
def test_a_shape_saves_most_readings_and_a_wrong_one_only_costs_some(count, is_shuffled, most_db):
    losses = []
    for seed in range(3):
        paths = np.random.default_rng(0).permutation(plane_waves(seed)) if is_shuffled else plane_waves(seed)
        tuner = Tuner((12, 12))
        run(tuner, lambda states, _, paths=paths: np.round(10 * np.log10(abs(ONE_BIT[states] @ paths) ** 2 + 1)), count)
        losses.append(10 * np.log10(best_power(0, paths, ONE_BIT) / abs(ONE_BIT[tuner.best()] @ paths) ** 2))
    assert np.median(losses) < most_db
