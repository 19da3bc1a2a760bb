"""What the words of a column's label mean. Only whole words count, and only those of this table."""

from __future__ import annotations

import re

MEANINGS = {
    "power": "power pwr pow rx received rssi rsrp rsrq snr sinr reading signal",
    "loss": "loss losses pl pathloss attenuation atten att il rl evm",
    "amplitude": "amplitude amp ampl magnitude mag abs modulus gain reflection refl gamma γ s11 s21 |",
    "squared": "reflectance reflectivity efficiency squared % ^",
    "phase": "phase angle ang arg ∠ φ",
    "real": "re real",
    "imaginary": "im imag imaginary",
    "pattern": "pattern patterns state states config configuration code codes codeword bits mask hex",
    "counter": "# no nr number id idx index row step trial iter iteration run sample n unnamed",
    "axis": "element user antenna k m",
    "frequency": "freq frequency hz khz mhz ghz",
    "scan": "scan incidence incident theta θ",
    "setting": "voltage volt volts bias v length width size mm um μm c pf capacitance",
    "time": "time timestamp date",
    "other": "temp temperature battery tx transmit noise best",
    "remark": "error tolerance deviation std impedance z ohm note notes comment remark remarks",
    "decibels": "db dbm dbw dbfs decibel decibels",
    "linear": "lin linear",
    "degrees": "deg degree degrees °",
    "radians": "rad radian radians",
}
# Against 1 mW. The lower-case pw is short for power as often as for picowatts, so it is none of these.
WATTS_DB = {"w": 30, "watt": 30, "watts": 30, "mw": 0, "milliwatt": 0, "milliwatts": 0, "nw": -60, "pW": -90}
WATTS_DB |= dict.fromkeys(("uw", "μw", "microwatt", "microwatts"), -30)

_MEANING_OF = {word: meaning for meaning, words in MEANINGS.items() for word in words.split()}
_MEANING_OF |= dict.fromkeys(WATTS_DB, "watts")
_UNIT_AT_THE_END = re.compile(r"(?<=\w)(dB[mW]?|[munp]W)\b")
_HUMP = re.compile(r"(?<=[a-z]{2})(?=[A-Z])")


def words_of(label: str) -> list[str]:
    """RxPower_dBm has three."""
    # A degree or a micro sign from a file that is not in UTF-8 arrives as U+FFFD.
    label = re.sub(r"[(\[/]\s*[o\ufffd]\s*([)\]]|$)", " ° ", label.replace("\ufffdW", "μW")).replace("w/", "with ")
    label = re.sub(r"\((\w) (\w+)\)", r"(\1\2)", label)  # (m W) is not in watts
    words = re.findall(r"[^\W_]+|[°∠%#|^]", _HUMP.sub(" ", _UNIT_AT_THE_END.sub(r" \1", label)))
    lowered = (word if word == "pW" else word.lower() for word in words)
    return [_stem(word) for word in lowered]


def _stem(word: str) -> str:
    """A number on the end of a word is dropped, except in s11 or w0."""
    stem = word.rstrip("0123456789")
    return word if word in _MEANING_OF or stem in WATTS_DB or not stem else stem


def meanings_of(label: str) -> set[str]:
    return {_MEANING_OF[word] for word in words_of(label) if word in _MEANING_OF}
