"""The controller of a radio cell with a reconfigurable intelligent surface.

The names below are the whole public interface. The subpackages may change between releases.
"""

from risbeam.control.calls import Frame, Slot
from risbeam.control.controller import Controller
from risbeam.files.channel_set import ChannelSet
from risbeam.files.reader import read_channels
from risbeam.files.sites import draw_channels
from risbeam.radio.channel import Channel
from risbeam.sensing.estimator import Estimator
from risbeam.sensing.predictor import Predictor
from risbeam.sensing.probing import probe_patterns
from risbeam.sensing.tuner import Tuner
from risbeam.support.errors import InputError, UnitsWarning

__version__ = "0.4.0.dev0"  # pyproject.toml reads it from here
__all__ = [
    "Channel",
    "ChannelSet",
    "Controller",
    "Estimator",
    "Frame",
    "InputError",
    "Predictor",
    "Slot",
    "Tuner",
    "UnitsWarning",
    "draw_channels",
    "probe_patterns",
    "read_channels",
]
