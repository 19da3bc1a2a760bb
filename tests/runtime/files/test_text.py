import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import UNIT_POWERS, command, gaussian, save_cells, seeds
from risbeam import InputError, read_channels
from risbeam.files.levels import read_levels
from risbeam.files.text import rows

CELLS = {
    "MATLAB": lambda z: f"{z.real:.17g}{z.imag:+.17g}i",
    "sprintf": lambda z: f"{z.real:.17g}+{z.imag:.17g}i",
    "spaced": lambda z: f"{z.real:.17E} {'+-'[z.imag < 0]} {abs(z.imag):.17E}i",
    "NumPy": lambda z: f" ({z.real:.18e}{z.imag:+.18e}j)",
    "typeset": lambda z: f"{z:.17g}".replace("-", "−"),
}
SPREADSHEET_ERRORS = "#NV", "#N/D", "#¡VALOR!", "#ЗНАЧ!", "#ÜBERLAUF!", "#WAARDE", "Err:502", "####"


@given(seeds, st.data())
def test_a_matrix_reads_back_however_it_is_written(seed, data):
    def one_of(*choices):
        return data.draw(st.sampled_from(choices))

    matrix = 10.0 ** one_of(-7, 0, 4) * gaussian(np.random.default_rng(seed), one_of(1, 2, 5), one_of(1, 2, 5))
    cell, separator = CELLS[one_of(*CELLS)], one_of(",", ";", "\t", " ", ", ")
    lines = [[cell(z) for z in row.tolist()] for row in matrix]
    if separator in ";\t" and one_of(False, True):
        lines = [[x.replace(".", ",") for x in row] for row in lines]
    elif separator != " " and one_of(False, True):  # as pandas writes it
        lines = [["", *map(str, range(len(lines[0])))], *([str(n), *row] for n, row in enumerate(lines))]
    text = one_of("", "# made by 1 script\n", "% G\n\n", "Channel matrix\n\n") + "\n".join(map(separator.join, lines))
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "G.txt")).write_text(
            text, one_of("utf-8", "utf-8-sig", "utf-16"), newline=one_of("\n", "\r\n")
        )
        np.testing.assert_array_equal(read_channels(path, cascaded="G:NM")[0].cascaded[0], matrix)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n4,5\n6,7,8\n", "line 2: it has 2 values"),
        ("1,2,3\n4,,6\n6,7,8\n", "line 2, column 2: the cell is empty"),
        ("#REF!,2,3\n4,5,6\n6,7,8\n", "line 1, column 1: '#REF!' is not a number"),
        ("1,2i\n3,NaN\n", "NaN"),
        ("0,5\n-1,25\n", "decimal comma"),
        ("gain (dB),phase (deg)\n-3,90\n-4,80\n", "linear numbers"),
        ("#N/A\n1.5\n2.5\n", "line 1, column 1"),
        ("1.5\r\r\n4,5,6\r\r\n7,8,9\r\r\n", "line 1: it has 1 values"),
        ("   1.0e-03 *\n\n  0.1 + 0.2i  0.3 - 0.1i\n  0.5 + 0.2i  0.3 - 0.7i\n", "MATLAB's display"),
        ("0,1\n0.5,0.1\n1,0.2\n", r"first row may only count. Name G.whole to keep that, or G.whole\[1:\]"),
        ("1,0.5,0.1\n2,0.3,0.2\n3,0.4,0.6\n", "column 1 may only count"),
        ("0.5,0.1,0\n0.3,0.2,1\n", r"column 3 may only count.*G.whole\[:,:2\]"),
        ("name,1,2\na,0.5,0.1\nb,0.3,0.2\n", "line 1|first row may only count"),
        ("0\n(0.5+1j)\n(1+0j)\n", "first row may only count"),
        ('"V1" "V2"\n"1" 0.5 0.1\n"2" 1 0.2\n', "column 1 may only count"),
        ("a,element\n0.5,1\n0.3,0\n", "must rise"),
        ("3 2\n1.5+2i 1i\n-1+0.2i 3\n0.1i 2\n", "first row may only count"),
        ("%%MatrixMarket matrix array real general\n1 1\n1.5\n", "Matrix Market"),
        ("mag,phase\n0.5,1.2\n0.4,-2.2\n", "linear numbers"),
        ("(1,2);3\n4,5;6\n", r"'\(1,2\)' is not a number"),
        ("(6),1\n2.5,3\n", "line 1"),
        ("1,234\t2\n3\t4\n", "'1,234' may have a decimal mark or a thousands separator"),
        ("user,a,b\nx,1,2.5\ny,3,4\nTotal,4,6.5\n", "line 4: 'Total' may sum up"),
        ("a,b,c\n0.5,0.1,\n0.7,0.2,\n", "column 3 .*empty"),
        ("0.5\n0.7\nfailed\n", "line 3"),
        ("0.5,#N/A\n0.7,#N/A\n", "column 2"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "decimal commas"),
        ("10³,1\n2,3\n4,5\n", "line 1"),
        ("0.5x,0.1y\n0.3,0.2\n0.4,0.6\n", "damaged"),
        ("a,b,0.1\n0.5,0.3,0.2\n0.7,0.4,0.6\n", "line 1"),
        ("mag_dB,x\n-3.5,9\n-4,8\n", "linear numbers"),
        ("some notes\n", "no table of numbers"),
        *((f"0,1;0,2\n{x};0,3\n0,5;0,25\n0,3;0,4\n", "line 2, column 1") for x in SPREADSHEET_ERRORS),
        *((f"{x};{x}\n0,5;0,25\n0,3;0,4\n", "line 1, column 1") for x in SPREADSHEET_ERRORS),
        ("0.1,0.2\n---,---\n0.3,0.4\n", "line 2, column 1"),
        ("# Time domain\n0.5 0.25\n0.7 0.1\n", "a header or a title"),
        ("0.5+j0.2,0.25\n0.7-j0.1,0.1\n", "line 1, column 1"),
        ("50%,25%\n30%,40%\n", "it is in %"),
        ("0,1\n1,-1\n-1,1\n1,1\n", "first row may only count"),
        ("0,1,b\n0.5,0.3,0.2\n0.7,0.4,0.6\n", "If this line is a header"),
    ],
)
def test_a_doubtful_matrix_is_refused(tmp_path, text, message):
    (path := tmp_path / "G.csv").write_text(text, "utf-8")
    with pytest.raises(InputError, match=message):
        read_channels(path, cascaded="G:NM")[0]


@pytest.mark.parametrize(
    ("text", "matrix"),
    [
        ("# frequency response\n0.5+1j 0.25\n0.7 0.1\n", [[0.5 + 1j, 0.25], [0.7, 0.1]]),
        ("Unnamed: 0,a,b\n0,0.5,1j\n2,0.2,2j\n", [[0.5, 1j], [0.2, 2j]]),
        ("a,b\n---,---\n0.5,0.1\n#0.6,0.2\n#TODO, soon\n0.7,0.3\n", [[0.5, 0.1], [0.7, 0.3]]),
        ("a,b,element\n1+2j,3,0\n2j,1,1\n", [[1 + 2j, 3], [2j, 1]]),
        ("Frequency (Hz),time,tx1\n3.5e9,0.1,1j\n3.6e9,0.2,2j\n", [[1j], [2j]]),
        ("a,Index,b\n0.5,7,3\n2,9,1\n", [[0.5, 3], [2, 1]]),
        ("user,a,b\nmain,1j,2\nend,5,6\n", [[1j, 2], [5, 6]]),
        ("1,234.5\t2\n3\t1,000\n", [[1234.5, 2], [3, 1000]]),
        ("1.234,5;2\n3;1.000\n", [[1234.5, 2], [3, 1000]]),
        ("1\u202f234,5;2\n3;1,000\n", [[1234.5, 2], [3, 1]]),
        ("1,5 2,5\n3,5 4,5\n", [[1.5, 2.5], [3.5, 4.5]]),
        ("0,1,2,3\n4,5,6,7\n", [[0, 1, 2, 3], [4, 5, 6, 7]]),
        ("# H matrix\n1 0.2\n", [[1, 0.2]]),
        ("# the direct link\n0.5\n0.2\n", [[0.5], [0.2]]),
        ("Var1,Var2\n1,0.5\n3,0.3\n", [[1, 0.5], [3, 0.3]]),
        ("(1,2) (3,-4)\n(5,6) (7,8)\n", [[1 + 2j, 3 - 4j], [5 + 6j, 7 + 8j]]),
        ("(1.5,2),(3,4)\n", [[1.5 + 2j, 3 + 4j]]),
        ("(1,2);3\n(4,5);6\n", [[1 + 2j, 3], [4 + 5j, 6]]),
        ("element index,a,b\n1.0,0.5,0.25\n2.0,1.5,2.5\n", [[0.5, 0.25], [1.5, 2.5]]),
        (",0,1\n5,0.5,0.1\n6,1.0,0.2\n", [[0.5, 0.1], [1, 0.2]]),
        ("0.1 +0.2i 0.3 -0.4i\n1 -2+3i\n", [[0.1 + 0.2j, 0.3 - 0.4j], [1, -2 + 3j]]),
        ("a,b,remarks\n0.5,0.1,checked\n1,0.2,\nMeasured on site\n", [[0.5, 0.1], [1, 0.2]]),
    ],
)
def test_values_are_told_from_labels(tmp_path, text, matrix):
    (path := tmp_path / "G.csv").write_text(text)
    np.testing.assert_array_equal(read_channels(path, cascaded="G:NM")[0].cascaded[0], matrix)


def test_a_first_row_that_may_only_count_is_settled_by_the_name(tmp_path):
    (path := tmp_path / "G.csv").write_text("0,1\n0.5,0.1\n1,0.2\n")
    whole, rest = (read_channels(path, cascaded=f"G.whole{x}:NM")[0].cascaded[0] for x in ("", "[1:]"))
    assert whole.tolist() == [[0, 1], *rest.tolist()] == [[0, 1], [0.5, 0.1], [1, 0.2]]


def test_a_sweep_in_arrays_is_no_table_of_states_and_the_levels_are_shown_as_read(tmp_path):
    np.savez(path := tmp_path / "cell.npz", hz=[1e9, 2e9, 3e9], S=np.full((3, 2, 1), [[0.5j], [-0.1]]), s11=np.ones(3))
    assert "sweep over frequency" in command("inspect", "--levels", f"{path}:s11", status=1)
    assert "The 2 states reflect 0.5@90,0.1@180" in command("inspect", "--levels", f"{path}:S[1,:]")


@pytest.mark.parametrize("limit", ["MAX_TEXT_BYTES", "MAX_TEXT_CELLS"])
def test_text_has_limits(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(rows, limit, 50)
    np.savetxt(path := tmp_path / "G.txt", np.ones((10, 10)))
    with pytest.raises(InputError, match="limit of 50"):
        read_channels(path, cascaded="G:NM")


LEVELS = np.array([0.5j, -0.1])
TABLES = [
    "Unit cell at 3.5 GHz\n\nstate,phase (deg),amplitude (dB)\n0,90,-6.0206\n1,180,-20\n",
    "State;|S11| [lin];Angle [rad];Bias (V)\n1;0,1;3,14159;5\n0;0,5;1,5708;0\n",
    "code\tloss\tphase\n\tdB\t°\nOFF\t6.0206\t90\nON\t20\t−180\n",
    "magnitude,phase\n0.5,90°\n0.1,180°\n",
    "# mag_db phase_deg\n-6.0206 90\n-20 180\n",
    "# RIS-A, 28 GHz\nState,Amplitude at 28 GHz (dB),Phase @ 28 GHz (deg)\n0,-6.0206,90\n1,-20,180\n",
    "Frequency,28 GHz\nNo.,State,IL (dB),Phase (deg)\n1,1,20,180\n2,0,6.0206,90\nMeasured at 28 GHz\n",
    "state,bit0,Voltage reflection coefficient,Phase (°)\n0,0,0.5,90\n1,1,0.1,180\n",
    "state,load,ideal amplitude,phase (deg)\n0,5+20j,0.5,90\n1,1-300j,0.1,180\n",
    "Phase state,amplitude change (dB),phase (deg)\n0,-6.0206,90\n1,-20,180\n",
    "state_id,re,im,phase (deg)\n1,-0.1,0,180\n0,0,0.5,90\n",
    "length (mm),scan angle (deg),mag,phase (deg)\n--------\n4.5,30,0.5,90\n3.5,30,0.1,180\nEND\n",
    "Freq [GHz],C [pF],dB(S11),ang_deg(S11)\n5,1,-6.0206,90\n5,2,-20,180\n",
    "mag,phase\n0.5,1.5708 rad\n0.1,180°\n",
    "re,im\n0,0.5\n-0.1,0\n",
    "state,reflection\n0,0+0.5i\n1,-0.1+0i\n",
    "0.5j,-0.1\n",
    "state,mag,phase (deg)\n# measured at 3.5 GHz\n0,0.5,90\n1,0.1,180\n",
]


@pytest.mark.parametrize("text", TABLES)
def test_a_state_table_is_read_in_its_headers_units(tmp_path, text):
    (path := tmp_path / "cell.csv").write_text(text, "utf-8")
    np.testing.assert_allclose(read_levels(path, ""), LEVELS, atol=1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("amplitude,phase\n0.5,1.5\n0.1,3.1\n", "in degrees or in radians"),
        ("amplitude,phase (deg)\n-6,90\n-20,180\n", "linear amplitude, or in dB"),
        ("A,phase (deg)\n0.5,90\n0.1,180\n", "'A' number the states, or is it the amplitude"),
        ("amplitude (dB),phase (deg)\n0.5,12\n3.1,130\n", "a loss, or a gain"),
        ("return loss (dB),phase (deg)\n-0.3,12\n-0.4,130\n", "a loss, or a gain"),
        ("bit1,bit0,mag,phase (deg)\n1,1,0.7,270\n1,0,0.8,180\n", "does 'bit1' number the states"),
        ("state,Re(Z),Im(Z)\n0,5,20\n1,1,-300\n", "which columns hold"),
        ("reflectance,phase (deg)\n0.5,12\n0.3,130\n", "linear amplitude"),
        ("0.5,90\n0.1,180\n", "which columns hold"),
        ("state,phase (deg)\n0,10\n1,170\n0,20\n1,190\n", "one frequency"),
        ("GHz,mag,phase (deg)\n5,1,10\n6,1,20\n5,1,170\n6,1,190\n", "one frequency"),
        ("theta,mag,phase (deg)\n0,1,10\n30,1,20\n", "one angle of incidence"),
        ("Zustand,mag,phase (deg)\n1,1,10\n0,1,190\n", "does 'Zustand' number the states"),
        ('state,"S11 (dB, 50 ohm)",phase (deg)\n0,-0.8,12\n1,-3,130\n', "is 'S11 .* the amplitude"),
        ("state,re,phase (deg)\n0,0.8,12\n1,-0.5,130\n", "is 're' the amplitude"),
        ("magnitude squared,phase (deg)\n0.5,12\n0.3,130\n", "linear amplitude"),
        ("-0.5 dB\n-3 dB\n", "plain linear number"),
        ("state,re,im\n0,90%,10%\n1,-80%,5%\n", "plain linear number"),
        ("0\n(0.9+0j)\n(-0.8+0.1j)\n", "header that pandas writes"),
        ("index,mag,phase (deg)\n1,1,10\n0,1,190\n", "does column 1 number the states"),
        ("phase (deg),phase 2 (deg)\n0,1\n90,91\n", "Keep one"),
    ],
)
def test_it_asks_where_the_header_does_not_settle_the_units(tmp_path, text, message):
    (path := tmp_path / "cell.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_levels(path, "")


def test_the_command_takes_its_table_and_its_groups_from_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_cells("in.npz", 1, elements=4)
    Path("cell.csv").write_text(TABLES[0])
    Path("groups.txt").write_text("0 0 1 1\n")
    command("solve", "in.npz", *UNIT_POWERS, "--levels", "cell.csv", "--groups", "groups.txt", "--out", "out.npz")
    with np.load("out.npz") as result:
        np.testing.assert_allclose(result["theta"], LEVELS[result["states"][:, ::2].repeat(2, 1)], atol=1e-5)


def test_a_first_state_that_counts_is_no_header(tmp_path):
    (path := tmp_path / "cell.csv").write_text("phase (rad),amplitude\n0,1\n1.5708,0.5\n")
    np.testing.assert_allclose(read_levels(path, ""), [1, 0.5j], atol=1e-5)


def test_a_cell_in_another_encoding_names_that(tmp_path):
    (path := tmp_path / "cell.csv").write_text("mag;phase (deg)\n0,5;12\n0,4;\u2013130\n0,3;7\n", "cp1252")
    with pytest.raises(InputError, match=r"line 3, column 2.*UTF-8"):
        read_levels(path, "")
