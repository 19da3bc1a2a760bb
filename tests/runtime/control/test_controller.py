import pickle
import shutil
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from helpers import MODELS, alone_rate, assert_truthful, band, cell, gaussian, unit_controller
from risbeam import Channel, Controller, InputError, UnitsWarning
from risbeam.backends import cpu
from risbeam.backends.onnx_runtime import CPU, onnxruntime
from risbeam.bundles.bundle import SHIPPED, Bundle
from risbeam.control.sessions import SESSIONS

DIRECT, CASCADED, WEIGHTS = cell()
CHANNEL = Channel(DIRECT, CASCADED)


def aligned_mean(directs, cascadeds, latest):
    """Of estimates that are each turned, user by user, to the phase of the latest cascaded channel."""
    if len(directs) == 1:
        return directs[0], cascadeds[0]
    turns = np.exp(1j * np.angle([[np.vdot(*pair) for pair in zip(x, latest, strict=True)] for x in cascadeds]))
    return np.mean(turns[..., None] * directs, 0), np.mean(turns[..., None, None] * cascadeds, 0)


@pytest.mark.parametrize("model", MODELS)
def test_physical_units_give_the_whitened_design(model):
    noise_dbm = np.array([-90.0, -100.0, -80.0, -95.0])
    gain = 10 ** ((noise_dbm - 17) / 20)[:, None]
    frame = Controller(17, noise_dbm, model=model).update_frame(
        Channel(gain * DIRECT, gain[:, None] * CASCADED), 1e6 * WEIGHTS
    )
    assert frame.wsr == pytest.approx(1e6 * unit_controller(model).update_frame(CHANNEL, WEIGHTS).wsr, rel=1e-3)
    assert_truthful(frame, CHANNEL.combined(frame.theta), 1e6 * WEIGHTS, 10**-1.3, 10**-1.3)


def test_powers_passed_to_a_call_hold_for_that_call_alone():
    controller = Controller(30, 30)
    usual = controller.update_slot(DIRECT).wsr
    assert_truthful(controller.update_slot(DIRECT, power_dbm=40, noise_dbm=20), DIRECT, np.ones(4), 10, 0.1)
    assert controller.update_slot(DIRECT).wsr == usual


@pytest.mark.parametrize("db", [-300, -150, 150, 300])
def test_absurd_units_warn_and_still_give_true_rates(db):
    scale = 10 ** (db / 20)
    with pytest.warns(UnitsWarning, match="check the units"):
        frame = unit_controller().update_frame(Channel(scale * DIRECT, scale * CASCADED), WEIGHTS)
    assert frame.wsr > 0
    assert_truthful(frame, scale * CHANNEL.combined(frame.theta), WEIGHTS)


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_single_precision_input_may_leave_the_range_of_its_squares(scale):
    controller = Controller(30, 30 + 20 * np.log10(scale) * 0.9)
    combined = (scale**0.9 * DIRECT).astype(np.complex64)
    assert controller.update_slot(combined).wsr == pytest.approx(unit_controller().update_slot(DIRECT).wsr, rel=1e-4)


def test_history_designs_on_the_mean_and_precodes_for_the_latest():
    rng, controller = np.random.default_rng(0), Controller(30, 30, history=2)
    estimates = [(DIRECT + gaussian(rng, 4, 8), CASCADED + 0.05 * gaussian(rng, 4, 100, 8)) for _ in range(3)]
    frame = [controller.update_frame(Channel(*estimate), WEIGHTS) for estimate in estimates][-1]
    mean = Channel(*aligned_mean(*zip(*estimates[1:], strict=True), estimates[-1][1]))
    np.testing.assert_allclose(frame.theta, unit_controller().update_frame(mean, WEIGHTS).theta, atol=1e-3)
    assert_truthful(frame, Channel(*estimates[2]).combined(frame.theta), WEIGHTS)


@pytest.mark.parametrize("model", ["dualnet", "imcsi-10"])
def test_a_users_common_phase_does_not_cancel_its_history(model):
    turns, rates = np.array([-1, 1j, -1, np.exp(2j)])[:, None], []
    for first in (CHANNEL, Channel(turns * DIRECT, turns[..., None] * CASCADED)):
        controller = Controller(30, 30, model=model, history=2)
        rates.append([controller.update_frame(channel, WEIGHTS).wsr for channel in (first, CHANNEL)][-1])
    # ImCSI's graph network sees the phases themselves. A mean that cancelled would lose most of the rate.
    assert rates[1] == pytest.approx(rates[0], rel=1e-3 if model == "dualnet" else 1e-2)


@pytest.mark.parametrize("model", ["dualnet", "imcsi-10"])
@pytest.mark.parametrize("forget", ["reset", "resize"])
def test_reset_and_a_new_size_clear_the_history(model, forget):
    controller = Controller(30, 30, model=model, history=3)
    fresh = controller.update_frame(CHANNEL).theta
    controller.update_frame(Channel(*cell(1)[:2]))
    controller.reset() if forget == "reset" else controller.update_frame(Channel(*cell(elements=9)[:2]))
    np.testing.assert_array_equal(controller.update_frame(CHANNEL).theta, fresh)


@pytest.mark.parametrize(
    ("history", "groups"),
    [
        (1, [[24]] * 11),
        (4, [[21 + index % 4] for index in range(11)]),
        (11, [[14 + index] for index in range(11)]),
        (13, [[12, 23], [13, 24], *([index] for index in range(14, 23))]),
    ],
)
def test_imcsi_takes_the_latest_estimates_in_order_repeated_or_averaged(history, groups):
    rng, controller = np.random.default_rng(0), Controller(30, 30, model="imcsi-10", history=history)
    directs, cascadeds = DIRECT + gaussian(rng, 25, 4, 8), CASCADED + 0.05 * gaussian(rng, 25, 4, 100, 8)
    frames = [controller.update_frame(Channel(*links), WEIGHTS) for links in zip(directs, cascadeds, strict=True)]

    means = zip(*(aligned_mean(directs[group], cascadeds[group], cascadeds[-1]) for group in groups), strict=True)
    direct, cascaded = (np.array(x, np.complex64)[..., None].view(np.float32) for x in means)
    graph = onnxruntime().InferenceSession(Bundle("imcsi-10").files["frame-4.onnx"], providers=[CPU])
    (theta,) = graph.run(None, {"direct": direct, "cascaded": cascaded, "weights": WEIGHTS.astype("f")})
    np.testing.assert_allclose(frames[-1].theta, theta.view(np.complex64)[:, 0], atol=1e-3)
    assert len(controller._frames.memory.history.stored) < history


@pytest.mark.parametrize(
    "surface", [{}, {"bits": 2, "hold": 1.0}, {"levels": [1, 0.5j], "groups": 7 * (np.arange(100) // 2)}], ids=len
)
def test_a_pickled_controller_goes_on_where_it_was(surface, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(SHIPPED / "pinet-10", tmp_path / "mine").parent)
    controller = Controller(33, [30, 31, 32, 33], model="mine", history=2, **surface)
    controller.update_frame(Channel(*cell(1)[:2]))
    pickled = pickle.dumps((controller, CHANNEL))
    monkeypatch.chdir("/")
    copy, channel = pickle.loads(pickled)
    expected, found = controller.update_frame(CHANNEL), copy.update_frame(channel)
    np.testing.assert_array_equal(found.theta, expected.theta)
    assert found.wsr == expected.wsr


@pytest.mark.parametrize(
    ("message", "call"),
    [
        ("weights must not be negative", lambda c: c.update_frame(CHANNEL, [1, -1, 1, 1])),
        ("weights are all zero", lambda c: c.update_frame(CHANNEL, np.zeros(4))),
        ("weights must be finite", lambda c: c.update_slot(DIRECT, [1, np.nan, 1, 1])),
        (r"weights must have shape \[4\]", lambda c: c.update_slot(DIRECT, [1, 1])),
        ("weights must hold real", lambda c: c.update_slot(DIRECT, [1j, 1, 1, 1])),
        ("combined holds NaN", lambda c: c.update_slot(DIRECT * np.nan)),
        (r"combined must have shape \[K, M\]", lambda c: c.update_slot(DIRECT[0])),
        ("combined is not an array", lambda c: c.update_slot([[1, 2], [3]])),
        ("channel must be a risbeam.Channel", lambda c: c.update_frame(CASCADED)),
        ("noise_dbm has 2 values", lambda c: c.update_frame(CHANNEL, noise_dbm=[0, 0])),
        ("error must be finite and not negative", lambda c: c.update_slot(DIRECT, error=-1e-9)),
        ("error must be finite and not negative", lambda c: c.update_slot(DIRECT, error=[0, np.nan, 0, 0])),
        ("error must be one number, or one for each of 4 users", lambda c: c.update_slot(DIRECT, error=[1, 1])),
        ("power_dbm must be finite", lambda c: c.update_frame(CHANNEL, power_dbm=np.inf)),
        ("risbeam train pinet-plus-3 --antennas 9", lambda c: c.update_frame(Channel(*cell(antennas=9)[:2]))),
        ("risbeam export pinet-plus-3 --users 9", lambda c: c.update_slot(np.ones((9, 2)))),
    ],
)
def test_bad_input_is_named_and_leaves_no_trace(message, call):
    troubled, calm = (Controller(30, 30, model="pinet-plus-3", history=2) for _ in range(2))
    for controller in (troubled, calm):
        controller.update_frame(Channel(*cell(1)[:2]))
    with pytest.raises(InputError, match=message):
        call(troubled)
    np.testing.assert_array_equal(troubled.update_frame(CHANNEL).theta, calm.update_frame(CHANNEL).theta)


@pytest.mark.parametrize(
    ("message", "options"),
    [
        ("unknown model 'nope'.*dualnet", {"model": "nope"}),
        ("backend must be one of", {"backend": "gpu"}),
        ("risbeam compile dualnet", {"backend": "native"}),
        ("history must be a whole number", {"history": 0}),
        ("hold must be one number from 0", {"hold": -0.1}),
        ("hold must be one number from 0", {"hold": np.nan}),
        ("bits must be a whole number", {"bits": 1.5}),
        ("give one of them", {"bits": 1, "levels": [1, -1]}),
        ("two different", {"levels": [1, 1]}),
        ("groups must hold integers", {"groups": [0.5, 1]}),
    ],
)
def test_bad_options_are_named(message, options):
    with pytest.raises(InputError, match=message):
        Controller(10, -90, **options)


@pytest.mark.parametrize(("model", "bits"), [("dualnet", None), ("dualnet", 2), ("pinet-10", None), ("pinet-10", 2)])
def test_what_a_graph_fails_to_design_is_replaced_by_the_best_user_alone(model, bits, monkeypatch):
    working = cpu.bound
    spoilt = []

    def failing(graph, values, outputs):
        run = working(graph, values, outputs)
        if bits and "theta" not in outputs:  # a search counts on the slot graph
            return run

        def run_and_spoil():
            run()
            for name in outputs:
                values[name].update_inplace(np.full(values[name].shape(), np.nan, np.float32))
                spoilt.append(name)

        return run_and_spoil

    monkeypatch.setattr(cpu, "bound", failing)
    frame = Controller(30, 30, model=model, bits=bits).update_frame(CHANNEL, WEIGHTS)
    assert_truthful(frame, CHANNEL.combined(frame.theta), WEIGHTS)
    assert "theta" in spoilt
    assert frame.wsr > (0.97 if bits else 0.9999) * alone_rate(DIRECT, CASCADED, WEIGHTS)


def test_a_graph_lets_other_threads_run():
    session, go, has_run = unit_controller()._slots.sessions("slot", 4, 8, 1, 64), threading.Event(), []
    other = threading.Thread(target=lambda: has_run.append(go.wait()))
    other.start()
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1000)  # so that the other thread runs only if this one gives up the GIL
    try:
        go.set()
        for _ in range(2000):
            if not has_run:
                session.run()
        assert has_run
    finally:
        sys.setswitchinterval(usual)
        other.join()


def test_arrays_belong_to_the_caller():
    controller, direct, cascaded = Controller(30, 30, history=2), DIRECT.copy(), CASCADED.copy()
    first = controller.update_frame(Channel(direct, cascaded))
    held = first.theta.copy(), first.precoder.copy(), first.rates.copy()
    direct[:], cascaded[:] = np.nan, np.nan  # the caller reuses its buffers
    np.testing.assert_allclose(controller.update_frame(CHANNEL).theta, held[0], atol=1e-4)
    controller.update_frame(Channel(*cell(1)[:2]))
    for array, copy in zip((first.theta, first.precoder, first.rates), held, strict=True):
        np.testing.assert_array_equal(array, copy)


@pytest.mark.parametrize("shared", [False, True])
def test_threads_get_the_results_of_one_thread(shared):
    common = Controller(30, 30)

    def serve(seed):
        controller, (direct, cascaded, _) = common if shared else Controller(30, 30), cell(seed)
        return [
            (controller.update_frame(Channel(direct, cascaded)).wsr, controller.update_slot(direct).wsr)
            for _ in range(30)
        ]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(serve, range(4))) == [serve(seed) for seed in range(4)]


@pytest.mark.parametrize(("model", "subbands"), [("dualnet", 1), ("dualnet", 70), ("pinet-10", 70)])
def test_sessions_are_bounded_and_can_be_warmed(model, subbands):
    controller = Controller(30, 30, model=model, bits=1, hold=0.1)
    for antennas in range(1, SESSIONS + 5):
        controller.update_slot(np.ones((1, antennas)))
    controller.warm_up(users=4, antennas=8, elements=100, subbands=subbands)
    before = controller._slots.sessions.cache_info()
    direct, cascaded, weights = band(subbands=subbands)
    weights[2:] = 0  # no schedule may need a session of its own
    controller.update_frame(*([Channel(direct, cascaded, wideband=True), weights] if model == "dualnet" else [CHANNEL]))
    controller.update_slot(direct, weights)
    assert (before.currsize, before.misses) == (SESSIONS, controller._slots.sessions.cache_info().misses)


@pytest.mark.parametrize("bits", [None, 2])
@pytest.mark.parametrize("history", [1, 2])
@pytest.mark.parametrize("options", [{}, {"max_streams": 2}, {"user_antennas": 2, "hold": 0.1}], ids=len)
def test_no_frame_on_one_tone_makes_a_session_after_warming_up(bits, history, options):
    controller = Controller(30, 30, bits=bits, history=history, **options)
    controller.warm_up(users=4 // options.get("user_antennas", 1), antennas=8, elements=100)
    made = controller._slots.sessions.cache_info().misses
    for _ in range(2):
        controller.update_frame(CHANNEL)
    assert controller._slots.sessions.cache_info().misses == made
