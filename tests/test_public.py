"""What released programs rely on. Entries may be added here, and never removed."""

import inspect
from dataclasses import fields

import click
import pytest

import risbeam
import risbeam_study
import risbeam_train
from risbeam import Channel, ChannelSet, Controller, Estimator, Frame, Predictor, Slot, Tuner
from risbeam.cli import main

SIGNATURES = {
    Channel: "direct cascaded wideband",
    Channel.from_links: "direct ap_ris ris_user wideband",
    Channel.from_measurements: "thetas responses wideband",
    Channel.combined: "self theta",
    Controller: "power_dbm noise_dbm model bits levels groups history backend hold "
    "max_streams user_antennas per_antenna",
    Controller.update_frame: "self channel weights power_dbm noise_dbm user_antennas",
    Controller.update_slot: "self combined weights power_dbm noise_dbm user_antennas error",
    Controller.warm_up: "self users antennas elements subbands",
    Tuner: "elements bits levels groups seed",
    Tuner.tell: "self states power_db",
    risbeam.probe_patterns: "elements",
    risbeam.read_channels: "files direct ap_ris ris_user cascaded weights noise_dbm link_gain_db user_antennas",
    Estimator: "shape bits levels groups coherent user_antennas memory seed",
    Estimator.ask: "self count",
    Estimator.tell: "self states combined",
    Predictor: "coherent user_antennas",
    Predictor.tell: "self combined time_s users",
    Predictor.predict: "self time_s users",
    Predictor.error: "self time_s users",
    Predictor.forget: "self user",
    risbeam_study.solve: "method channel weights power_dbm noise_dbm bits levels groups max_streams user_antennas "
    "per_antenna objective sinr_db iterations seed surface",
    risbeam_study.compare: "methods channels weights power_dbm noise_dbm user_antennas seed options",
    risbeam_study.surfaces.Connected: "group_size reciprocal",
    risbeam_study.surfaces.Active: "amplifier_dbm amplifier_noise_dbm",
    risbeam_study.surfaces.Star: "behind",
    risbeam_study.surfaces.Coupled: "coupling",
    risbeam.draw_channels: "site samples seed",
    risbeam_train.save: "module path force",
    risbeam_train.load: "model",
    risbeam_train.load_slot: "model",
    risbeam_train.score: "direct cascaded theta precoder weights noise_dbm wideband user_antennas",
}
CHANNELS = "power-dbm noise-dbm direct ap-ris ris-user cascaded weights link-gain-db user-antennas"
CONTROLLER, SIZES = "model backend bits levels groups max-streams per-antenna", "users antennas elements subbands"
FLAGS = {
    "channels": f"{SIZES} samples seed out plot force user-antennas blocked",
    "compile": f"{SIZES} prefix cc cflags out force",
    "doctor": "",
    "evaluate": f"{CHANNELS} {SIZES} methods bits iterations error samples plot force seed jobs json "
    "sweep labels levels groups start blocked out site max-streams per-antenna objective sinr-db pilots coherent shape "
    "surface",
    "export": "users out force",
    "inspect": f"{CHANNELS} levels",
    "models": "",
    "profile": f"{CONTROLLER} {SIZES} hold calls period-ms deadline-us slot-deadline-us max-misses stages operators "
    f"solver trace plot force json {CHANNELS} site slot-period-us core times",
    "reproduce": "quick out force jobs",
    "simulate": f"{CONTROLLER} {SIZES} frames slots error history power-dbm seed hold speed fair blocked "
    "site user-antennas pilots coherent pilot-ms sounding-ms cycle-ms switch-ms timing-ns gain-db lost spur-db",
    "solve": f"{CHANNELS} {CONTROLLER} out force jobs",
    "train": f"{CHANNELS} {SIZES} init steps iterations bits seed out force site",
    "tune": "bits levels groups patterns reading plot force seed shape unit sense",
}


def public(owner):
    return " ".join(name for name in dir(owner) if not name.startswith("_"))


def test_the_public_names():
    names = "Channel ChannelSet Controller Estimator Frame InputError Predictor Slot Tuner UnitsWarning "
    names += "draw_channels probe_patterns read_channels"
    assert " ".join(risbeam.__all__) == names
    assert public(Channel) == "ap_ris cascaded combined direct from_links from_measurements ris_user"
    assert public(Controller) == "levels reset update_frame update_slot warm_up"
    assert public(ChannelSet) == "close"
    assert (public(Estimator), public(Predictor)) == ("ask channel reset tell", "error forget predict reset tell")
    assert public(Tuner) == "ask best tell"
    assert [x.name for x in fields(Frame)] == ["theta", "states", *(x.name for x in fields(Slot))]
    assert [x.name for x in fields(Slot)] == ["precoder", "rates", "wsr"]
    assert issubclass(risbeam.InputError, ValueError)


@pytest.mark.parametrize("function", SIGNATURES, ids=lambda function: function.__qualname__)
def test_the_arguments(function):
    assert " ".join(inspect.signature(function).parameters) == SIGNATURES[function]


def test_the_commands_and_their_flags():
    context = click.Context(main)
    found = {
        name: {x.opts[0][2:] for x in main.get_command(context, name).params if isinstance(x, click.Option)}
        for name in main.list_commands(context)
    }
    assert found == {name: set(flags.split()) for name, flags in FLAGS.items()}
