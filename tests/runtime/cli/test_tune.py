import re

import numpy as np
import pytest
from scipy.io import savemat

from helpers import command, gaussian
from risbeam import InputError
from risbeam.files.logs import Choices, read_log

RNG = np.random.default_rng(0)
PATHS, PATTERNS = gaussian(RNG, 12), RNG.integers(2, size=(90, 12))
STRINGS = ["".join(map(str, row)) for row in PATTERNS]


def true_db(states):
    return 20 * np.log10(abs(2 + (1 - 2 * states) @ PATHS)) - 60


READINGS = true_db(PATTERNS).round(1)
NAMES = [f"e{n}" for n in range(12)]


def lines(header, row, separator=","):
    rows = [header] * bool(header) + [row(t, p, r) for t, (p, r) in enumerate(zip(PATTERNS, READINGS, strict=True))]
    return "".join(separator.join(map(str, cells)) + "\n" for cells in rows)


PLAIN = lines(["pattern", "power_dbm"], lambda t, p, r: [STRINGS[t], r])
TEXTS = {
    "strings": PLAIN,
    "columns": lines([*NAMES, "RSSI"], lambda t, p, r: [*p, r]),
    "columns in the order of their text": lines(["rssi", *sorted(NAMES)], lambda t, p, r: [r, *p[np.argsort(NAMES)]]),
    "no header": lines(None, lambda t, p, r: [*p, r]),
    "strings with no header": lines(None, lambda t, p, r: [t, r, STRINGS[t]]),
    "pandas": lines(["", *range(12), "y"], lambda t, p, r: [t, *p, r]),
    "savetxt": "# a log\n" + lines(None, lambda t, p, r: [f"{x:.18e}" for x in (*p, r)], " "),
    "lists": lines(["time", "states", "rsrp"], lambda t, p, r: [f"12:00:{t}", f'"{p.tolist()}"', f"{r} dBm"]),
    "a spreadsheet": "\ufeffsep=;\nRig 2\nFrequency;3,5\n\n"
    + lines(["Nr", "Muster", "Tx (dBm)", "Rx (dBm)"], lambda t, p, r: [t, STRINGS[t], 10, r], ";")
    .replace(".", ",")
    .replace("-", "−")
    + ";;;\n",
    "milliwatts": lines(["pattern", "P (mW)"], lambda t, p, r: [STRINGS[t], 10 ** (r / 10)]),
    "flags": lines(
        ["config_id", "hour", "minute", "pattern", "rssi w/ RIS"], lambda t, p, r: [t, 9, t // 9, STRINGS[t], r]
    ),
    "a constant power": lines([*NAMES, "tx_power_dbm", "rx"], lambda t, p, r: [*p, 10, r]),
    "a grid": lines([f"r{x}c{n}" for x in "123" for n in "1234"] + ["y"], lambda t, p, r: [*p, r]),
    "labels like hexadecimal": lines([f"e{n}" for n in range(100, 112)] + ["rssi"], lambda t, p, r: [*p, r]),
    "a serial command": lines(["pattern", "rssi"], lambda t, p, r: [f"!0x{int(STRINGS[t], 2):03X}", r]),
    "a serial answer": lines(None, lambda t, p, r: [f"#0X{int(STRINGS[t], 2):03X}", r]),
    "other separators": lines(["x; y", "pattern", "P (dBm, avg.)"], lambda t, p, r: [f"{t}; 2", STRINGS[t], r]),
    "thousands": lines(["pattern", "P (pW)"], lambda t, p, r: [STRINGS[t], f"{10 ** (r / 10 + 9):,.9f}"], "\t"),
    "a loss": lines(["pattern", "path_loss_db"], lambda t, p, r: [p.astype(float), -r]),
    "watts": "# tx 1 mW\n" + lines(["pattern", "Power (Watts)"], lambda t, p, r: [STRINGS[t], 10 ** (r / 10 - 3)]),
    "hexadecimal": lines(["pattern", "P (dBm)"], lambda t, p, r: [hex(int(STRINGS[t], 2)), r]),
    "bare hexadecimal": lines(["pattern", "RxPower"], lambda t, p, r: [f"{int(STRINGS[t], 2):03X}", r]),
    "an attenuator": lines(["pattern", "SNR after attenuator (dB)"], lambda t, p, r: [STRINGS[t], r]),
    "a link": lines(["pattern", "link_rssi"], lambda t, p, r: [STRINGS[t], r]),
    "a parted unit": lines(["pattern", "Power (M W)"], lambda t, p, r: [STRINGS[t], 10 ** (r / 10)]),
    "feedback": lines(["pattern", "feedback_mW"], lambda t, p, r: [STRINGS[t], 10 ** (r / 10)]),
    "pw": lines(["pattern", "pw"], lambda t, p, r: [STRINGS[t], r]),
    "PL": lines(["pattern", "PL (dB)"], lambda t, p, r: [STRINGS[t], -r]),
    "a magnitude": lines(["pattern", "|S21| (linear)"], lambda t, p, r: [STRINGS[t], 10 ** (r / 20)]),
    "a unit in each cell": lines(
        ["pattern", "power"], lambda t, p, r: [STRINGS[t], f"{10 ** (r / 10 + 3)} uW" if t % 2 else f"{r} dBm"]
    ),
    "bystanders": lines(
        ["pattern", "battery_level", "phase (deg)", "best_power_dbm", "y"],
        lambda t, p, r: [STRINGS[t], 3 + t % 2, t * 77 % 360, READINGS[: t + 1].max(), r],
    ),
    "a flag": lines([*NAMES, "valid", "rssi"], lambda t, p, r: [*p, t % 2, r]),
    "a semicolon in a cell": lines(["pattern", "rssi", "note"], lambda t, p, r: [STRINGS[t], r, "ok; checked"]),
    "a comment under the header": lines(["pattern", "losses"], lambda t, p, r: [STRINGS[t], f"{-r} dB"]).replace(
        "\n", "\n# started\n", 1
    ),
    "elements like S-parameters": lines([f"s{n}" for n in range(12)] + ["rssi"], lambda t, p, r: [*p, r]),
    "elements like watts": lines([f"w{n}" for n in range(12)] + ["rssi"], lambda t, p, r: [*p, r]),
    "a mode": lines(["mode", "pattern", "rssi"], lambda t, p, r: ["avg", STRINGS[t], r]),
    "a rule and an end": PLAIN.replace("\n", "\n-----------\n", 1) + "END\n",
    "appended": PLAIN.replace(f"\n{STRINGS[40]}", f"\npattern,power_dbm\n{STRINGS[40]}", 1),
}
DOUBTFUL = {  # a log, the option that the refusal names, and what settles it
    "a counter": (lines(None, lambda t, p, r: [t, *p, r]), "--patterns", {"patterns": "2..13"}),
    "a clock": (
        lines(None, lambda t, p, r: [1700000000 + t, r, STRINGS[t]]),
        "--patterns",
        {"patterns": "3", "reading": "2"},
    ),
    "writetable": (
        lines([f"Var{n}" for n in range(1, 14)], lambda t, p, r: [*p, r]),
        "--reading",
        {"reading": "Var13"},
    ),
    "pandas": (lines(["", *range(13)], lambda t, p, r: [t, *p.astype(float), r]), "--reading", {"reading": "12"}),
    "two boards": (
        lines([f"{x}{n}" for x in "AB" for n in range(6)] + ["S21"], lambda t, p, r: [*p, r]),
        "FIRST..LAST",
        {"patterns": "A0..B5"},
    ),
    "a setting": (
        lines(["pattern", "level_dbm", "y"], lambda t, p, r: [STRINGS[t], 9, r]),
        "--reading",
        {"reading": "y"},
    ),
    "a gain control": (
        lines(["pattern", "mean_rssi", "agc_db"], lambda t, p, r: [STRINGS[t], r, t % 7]),
        "--reading",
        {"reading": "mean_rssi"},
    ),
    "numbered flags": (
        lines(["bitstring", "rssi", "ch1", "ch2"], lambda t, p, r: [STRINGS[t], r, t % 2, 1]),
        "--patterns",
        {"patterns": "bitstring"},
    ),
    "a source": (
        lines(["pattern", "Pout", "source power (dBm)"], lambda t, p, r: [STRINGS[t], r, 10]),
        "--reading",
        {"reading": "Pout"},
    ),
    "minus dBm": (lines(["pattern", "P (-dBm)"], lambda t, p, r: [STRINGS[t], -r]), "--sense", {"sense": "loss"}),
    "a loss with its sign": (
        lines(["pattern", "PL (dB)"], lambda t, p, r: [STRINGS[t], r]),
        "--sense",
        {"sense": "gain"},
    ),
}
ARRAYS = {
    "matrix": {"patterns": PATTERNS, "power": READINGS, "time": np.arange(90)},
    "turned": {"X": PATTERNS.T.astype(float), "y": READINGS},
    "rows and columns": {"X": PATTERNS.reshape(90, 3, 4) > 0, "y": READINGS},
    "strings": {"codes": np.array(STRINGS), "rssi": READINGS},
    "linear": {"patterns": PATTERNS, "power_mw": 10 ** (READINGS / 10), "tx_power": np.full(90, 10)},
    "one matrix": {"log": np.column_stack([PATTERNS, READINGS])},
}


def assert_read(file, **choices):
    log = read_log(file, Choices(**choices))
    np.testing.assert_array_equal(log.patterns, PATTERNS)
    np.testing.assert_allclose(log.readings_db, READINGS)


@pytest.mark.parametrize("form", TEXTS)
@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-16", "\r\n")])
def test_a_log_in_text_is_read(tmp_path, form, encoding, newline):
    text = TEXTS[form] if encoding == "utf-8" else TEXTS[form].lstrip("\ufeff")
    (file := tmp_path / "log.csv").write_text(text, encoding, newline=newline)
    assert_read(file)


@pytest.mark.parametrize("form", DOUBTFUL)
def test_a_log_with_two_readings_names_the_option_that_settles_it(tmp_path, form):
    text, option, choices = DOUBTFUL[form]
    (file := tmp_path / "log.csv").write_text(text)
    assert option in command("tune", file, status=1)
    assert_read(file, **choices)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (lines([*range(13)], lambda t, p, r: [*p, r]), "line 1: it may be a header"),
        (lines(["pattern", "rssi"], lambda t, p, r: [STRINGS[t], f"({-r})"]), "is not a number"),
        (PLAIN + "Mean,-50\n", "line 92: 'Mean' may sum up"),
        (lines(["pattern", "rssi"], lambda t, p, r: [10 + t, r]), "codebook"),
        (lines(["beam index", "rssi"], lambda t, p, r: [t, r]), "codebook"),
    ],
    ids=["a header that counts", "brackets", "a mean", "a codebook", "a codebook's index"],
)
def test_what_no_option_settles_is_refused_with_its_cause(tmp_path, text, cause):
    (file := tmp_path / "log.csv").write_text(text)
    assert cause in command("tune", file, "--bits", 4, status=1)


def test_a_column_of_high_states_is_kept(tmp_path):
    (file := tmp_path / "log.csv").write_text(
        lines(["state0", "state1", "state2", "rssi"], lambda t, p, r: [p[0], 14 + p[1], p[2], r])
    )
    np.testing.assert_array_equal(read_log(file).patterns, PATTERNS[:, :3] + [0, 14, 0])


@pytest.mark.parametrize("form", ARRAYS)
def test_a_log_in_arrays_is_read(tmp_path, form):
    np.savez(tmp_path / "log.npz", **ARRAYS[form])
    savemat(tmp_path / "log.mat", ARRAYS[form])
    assert_read(tmp_path / "log.npz")
    assert_read(tmp_path / "log.mat")


@pytest.mark.parametrize("row", [0, 30, 89])
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("000011110000,NaN", "is nan"),
        ("000011110000,n/a", "'n/a' is not a number"),
        ("000011110000,", "has 1 values|is empty"),
        ("000011110002,-50", "element 11 has the state 2"),
        ("11110000,-50", "has 8 states, and most have 12"),
        ("1.1E+11,-50", "not all digits"),
        ("!000011110000,-50", "not all digits"),
        ("000011110000,9.91E37", "no level in dB"),
    ],
)
def test_a_faulty_row_is_refused_with_its_line(tmp_path, row, fault, message):
    text = PLAIN.splitlines()
    text[row + 1] = fault
    (file := tmp_path / "log.csv").write_text("\n".join(text))
    assert re.search(rf"log.csv, line {row + 2}\b.*({message})", command("tune", file, status=1))


@pytest.mark.parametrize("fault", ["0xC3D4F", "0xE5"])
def test_a_hexadecimal_pattern_of_another_length_is_refused(tmp_path, fault):
    (file := tmp_path / "log.csv").write_text(f"pattern,rssi\n0xA1B2,-50\n{fault},-52\n0x0056,-51\n")
    assert "line 3" in command("tune", file, status=1)


def test_one_negative_value_does_not_make_a_linear_log_decibels(tmp_path):
    (file := tmp_path / "log.csv").write_text("pattern,power\n0110,2e-9\n1010,-1e-11\n0011,5e-9\n")
    assert "--unit" in command("tune", file, status=1)


def test_long_patterns_and_whole_positive_readings(tmp_path):
    (file := tmp_path / "log.csv").write_text(lines(["pattern", "rssi"], lambda t, p, r: [340 * STRINGS[t], r]))
    np.testing.assert_array_equal(read_log(file).patterns, np.tile(PATTERNS, 340))
    file.write_text(lines(None, lambda t, p, r: [t, *p, round(r + 100)]))
    log = read_log(file, Choices("2..13", unit="dB"))
    np.testing.assert_array_equal(log.readings_db, (READINGS + 100).round())
    file.write_text(PLAIN.replace(".", ","))
    assert "decimal commas" in command("tune", file, status=1)


def test_a_doubt_is_settled_by_the_user(tmp_path):
    (file := tmp_path / "log.csv").write_text(lines(["pattern", "rssi", "snr"], lambda t, p, r: [STRINGS[t], r, -r]))
    with pytest.raises(InputError, match=r"--reading.*\n.*pattern, rssi, snr"):
        read_log(file)
    np.testing.assert_allclose(read_log(file, Choices(reading="SNR", unit="dB")).readings_db, -READINGS)
    file.write_text(lines([*NAMES[:5], *NAMES[6:], "RSSI"], lambda t, p, r: [*p[1:], r]))
    with pytest.raises(InputError, match="those like e0 skip or repeat a number"):
        read_log(file)


@pytest.mark.parametrize(
    ("label", "cell", "question", "choices"),
    [
        ("S21", lambda r: 10 ** (r / 20 + 2), "--unit", {"unit": "amplitude"}),
        ("level (linear)", lambda r: 10 ** (r / 10), "--unit", {"unit": "power"}),
        ("power", lambda r: f"{10 ** (r / 10)}" + " mW" * bool(r > -50), "--unit", {"unit": "mW"}),
        ("rssi after loss (dB)", lambda r: r + 100, "--sense", {"sense": "gain"}),
        ("snr", lambda r: r + 100, "--unit", {"unit": "dB"}),
        ("Dämpfung (dB)", lambda r: -r, "--sense", {"sense": "loss"}),
        ("relative loss (dB)", lambda r: -r - 50, "--sense", {"sense": "loss"}),
    ],
)
def test_a_doubt_of_the_unit_or_the_sense_names_the_option_that_settles_it(tmp_path, label, cell, question, choices):
    (file := tmp_path / "log.csv").write_text(lines(["pattern", label], lambda t, p, r: [STRINGS[t], cell(r)]), "utf-8")
    assert question in command("tune", file, status=1)
    assert np.ptp(read_log(file, Choices(**choices)).readings_db - READINGS) < 1e-9


def test_it_says_what_it_read_and_answers_in_hexadecimal(tmp_path):
    (file := tmp_path / "log.csv").write_text(TEXTS["hexadecimal"])
    printed = command("tune", file, "--shape", "3x4")
    assert "from column pattern. Readings are from column 'P (dBm)', in dBm, and more is better" in printed
    states, answer = re.search(r"States: (\d+)\nIn hexadecimal: (0x...)\n", printed).groups()
    assert int(states, 2) == int(answer, 16)
    assert "--shape makes 15" in command("tune", file, "--shape", "3,5", status=1)
    np.testing.assert_array_equal(read_log(file, Choices(bits=2)).patterns, PATTERNS.reshape(90, 6, 2) @ [2, 1])


def test_columns_with_names_are_given_as_a_range_and_a_trace_with_an_index(tmp_path):
    names = [f"pin_{x}{x}" for x in "abcdefghijkl"]
    (file := tmp_path / "log.csv").write_text(lines([*names, "valid", "rssi"], lambda t, p, r: [*p, t % 2, r]))
    assert "FIRST..LAST" in command("tune", file, status=1)
    np.testing.assert_array_equal(read_log(file, Choices("pin_aa..pin_ll")).patterns, PATTERNS)
    np.savez(tmp_path / "log.npz", X=PATTERNS, trace=READINGS[:, None] + np.arange(-2, 3))
    np.testing.assert_array_equal(read_log(tmp_path / "log.npz", Choices(reading="trace[:,2]")).readings_db, READINGS)


def test_it_prints_the_best_states_what_it_expects_and_how_well_it_predicts(tmp_path):
    readings = READINGS.copy()
    readings[7] = -10
    np.savez(tmp_path / "log.npz", patterns=PATTERNS, readings=readings)
    printed = command("tune", tmp_path / "log.npz", "--plot", tmp_path / "log.png")
    found = true_db(np.array(list(re.search(r"States: (\d+)", printed)[1]), int))
    assert found == pytest.approx(true_db(np.arange(4096)[:, None] >> np.arange(12) & 1).max(), abs=0.1)
    expected, gain = map(float, re.search(r"Expected: (\S+) dB, a gain of (\S+)", printed).groups())
    assert expected == pytest.approx(found, abs=0.5) and gain == pytest.approx(expected - readings.max(), abs=0.11)
    assert f"The best of the others is {READINGS.max():.1f} dB" in printed
    assert int(re.search(r"explains (\d+)%", printed)[1]) > 85 and "too short" not in printed
    assert (tmp_path / "log.png").stat().st_size > 10_000
    assert "--force" in command("tune", tmp_path / "log.npz", "--plot", tmp_path / "log.png", status=1)


def test_a_drift_that_a_repeated_pattern_shows_is_taken_out(tmp_path):
    patterns = np.where(np.arange(90)[:, None] % 6, PATTERNS, PATTERNS[READINGS.argmax()])
    np.savez(tmp_path / "log.npz", patterns=patterns, readings=true_db(patterns) + np.linspace(8, 0, 90))
    printed = command("tune", tmp_path / "log.npz")
    expected, drift = map(float, re.search(r"(?s)Expected: (\S+).*drift of (\S+)", printed).groups())
    assert drift == pytest.approx(-8, abs=0.5)
    assert expected == pytest.approx(true_db(np.arange(4096)[:, None] >> np.arange(12) & 1).max(), abs=0.5)


def test_it_says_when_a_log_is_too_short_or_explains_nothing(tmp_path):
    np.savez(tmp_path / "short.npz", patterns=PATTERNS[:9], readings=READINGS[:9])
    assert "too short" in command("tune", tmp_path / "short.npz")
    np.savez(tmp_path / "mixed.npz", patterns=PATTERNS, readings=np.roll(READINGS, 1))
    printed = command("tune", tmp_path / "mixed.npz")
    assert "explains nothing" in printed and "Expected" not in printed
