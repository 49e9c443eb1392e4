"""Text tables, as people and programs save them."""

import numpy as np
import pandas as pd
import pytest

from mdmsim.arrays import decode_text, read_array, read_matrices
from mdmsim.errors import InputError, ModelWarning

pytestmark = pytest.mark.filterwarnings("error")
NAN = np.nan
REAL = [[1.5, -2.0, 30.0], [4.0, 0.25, 6e-3]]
COMPLEX = [[1 + 2j, -3.5j], [4, -0.5 - 1e-3j]]


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", reader=read_array, **options):
        (tmp_path / "t.csv").write_bytes(text.encode(encoding))
        return reader(tmp_path / "t.csv", **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "1.5,-2,30\n4,0.25,6e-3",
        "1.5, -2, 30\r\n4, .25, 6E-3\r\n",
        "1.5,\t-2,\t30\r4,\t0.25,\t6e-3\r",
        "1.5;-2;30;\n4;0.25;6e-3;\n",
        "1.5, -2, 30;\n4, 0.25, 6e-3;\n",
        "1,5;-2;30\n4;0,25;0,006\n",
        "1,5\t−2\t30\n4\t0,25\t6,0E-03\n",
        "  1,5   -2  30\n  4   0,25  0,006\n",
        "   1.5000000e+00  -2.0000000e+00   3.0000000e+01\n 4 0.25 6.0D-03\n",
        '"1,5","-2","30"\n"4","0,25","0,006"\n',
        "sep=;\n1,5;-2;30\n4;0,25;0,006\n",
        "Run 5; 20 °C, dark frame off\n\na,b,c\nmW,mW,mW\n1.5,-2,30\n,,\n\n4,0.25,6e-3\n,,\n",
        "Run 5,,\nexposure,20,\na,b,c\n1.5,-2,30\n4,0.25,6e-3\n",
        "# a b c\n% 1 2 3\n1.5 -2 30 # first\n// gap\n4 0.25 6e-3\n",
        "det 1\tdet 2\tdet 3\n1.5\t-2\t30\n4\t0.25\t6e-3\n",
        "det 1 det 2 det 3\n1.5 -2 30\n4 0.25 6e-3\n",
        ",0,1,2\n0,1.5,-2,30\n1,4,0.25,6e-3\n",
        "index,a,b,c\n1,1.5,-2,30\n2,4,0.25,6e-3\n",
        "mode,a,b,c\nLP01,1.5,-2,30\nLP11a,4,0.25,6e-3\n",
        "time,a,b,c\n2024-01-02 10:00:00,1.5,-2,30\n2024-01-02 10:00:01,4,0.25,6e-3\n",
        ",,,\n,a,b,c\n,1.5,-2,30\n,4,0.25,6e-3\n",
    ],
)
def test_real_tables(read, text):
    array = read(text)
    assert array.dtype == np.float64
    assert array.tolist() == REAL


@pytest.mark.parametrize(
    "text",
    [
        "1+2i,0-3.5i\n4+0i,-0.5-0.001i\n",
        " (1+2j) (-0-3.5j)\n (4+0j) (-5e-1+-1e-3j)\n",
        "1 + 2i   0 - 3.5i\n4 + 0i  -0.5 - 1e-3i\n",
        "1 + 2i,-3.5i\n4,-0.5 - 1e-3i\n",
        "1 +2i,0 -3.5i\n4 +0i,-0.5 -1e-3i\n",
        "i;j\n1+2i;-3,5i\n4;-0,5-0,001i\n",
        "1.0 + 2.0im\t0.0 - 3.5im\n4.0 + 0.0im\t-0.5 - 0.001im\n",
    ],
)
def test_complex_tables(read, text):
    assert read(text).tolist() == COMPLEX


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,,3\n#N/A,NaN,-Inf\n", [[1, NAN, 3], [NAN, NAN, -np.inf]]),
        (",2,3\n4,5,\n", [[NAN, 2, 3], [4, 5, NAN]]),
        ("a,b,c\n1,2,\n4,5,\n", [[1, 2, NAN], [4, 5, NAN]]),
        ("a,1,2,3\nb,4,5,\n", [[1, 2, 3], [4, 5, NAN]]),
        ("1,2,3\n4,5,6\n", [[1, 2, 3], [4, 5, 6]]),
        ("1.234 5.678\n", [[1.234, 5.678]]),
        ("1,234;5,678\n", [[1.234, 5.678]]),
        ("1.234,5;2\n", [[1234.5, 2]]),
        ('"1,234.5",2\n', [[1234.5, 2]]),
        ("1\u202f234,5;12 000\n", [[1234.5, 12000]]),
        ("1,5\n2,05\n", [[1.5], [2.05]]),
        ("a,b\n1,234\n5,678\n", [[1, 234], [5, 678]]),
        ("sep=,\n1,234\n5,678\n", [[1, 234], [5, 678]]),
        ("decimal=,\n1,234\n5,678\n", [[1.234], [5.678]]),
        ("decimal=.\n1,234\t987\n", [[1234, 987]]),
        ("decimal=,\n1.234;987\n", [[1234, 987]]),
    ],
)
def test_missing_values_and_marks(read, text, expected):
    np.testing.assert_array_equal(read(text), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,234\n5,678\n", "two numbers or one.*sep=,.*decimal=,"),
        ("1,234\t987\n", "1.234 or 1234.*decimal="),
        ("1.234;12\n987;5\n", "1.234 or 1234"),
        ("1 +2i 3 -4i\n", "one complex number or two"),
        ("1,2,3\n4,5,6\n7,8\n", "Line 3 has 2 cells where others have 3"),
        ("1,2,3O\n4,5,6\n", "line 1, '3O' is not a number"),
        ("l,5,3\n4,5,6\n", "line 1, 'l' is not a number"),
        ("1,2,3\n4,5,6\nsum,7,9\n", "line 3, 'sum'"),
        ("1.0e+03 *\n1.5 2.5\n", "line 1"),
        ("1,5;2,5\n3.5;4,5\n", "line 2, '3.5'.*decimal mark"),
        ("1.5,(2.5)\n3,4\n", "line 1, .* is not a number"),
        ("1.5,(2.5),(3.5)\n2.5,(1.5),(0.5)\n", r"line 1, '\(2.5\)' is not a number"),
        ("a,b,c\n", "no table of numbers"),
        ("\n\n", "no table of numbers"),
        ("# Created by Octave 9\n# name: A\n1 2\n# name: B\n3 4\n", "save -v7"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, text, message):
    with pytest.raises(InputError, match=rf"t\.csv: .*{message}"):
        read(text)


def test_counting_header_and_index_are_dropped_aloud(read):
    counts = np.random.default_rng(0).integers(100, 60000, (9, 3))
    with pytest.warns(ModelWarning, match="header"):
        np.testing.assert_array_equal(read(pd.DataFrame(counts).to_csv(index=False)), counts)
    with pytest.warns(ModelWarning, match="index"):
        np.testing.assert_array_equal(read(pd.DataFrame(counts).to_csv(header=False)), counts)
    assert read("0e0,1,2\n100,200,300\n").tolist() == [[0, 1, 2], [100, 200, 300]]


def test_remarks_and_margins_are_dropped_aloud(read):
    with pytest.warns(ModelWarning, match="Column 4 holds only text"):
        assert read("a,b,c,note\n1.5,-2,30,lamp on\n4,0.25,6e-3,\n").tolist() == REAL
    with pytest.warns(ModelWarning, match="on the left"):
        assert read(",1.5,-2,30\n,4,0.25,6e-3\n").tolist() == REAL


def test_a_square_matrix_settles_the_comma(read):
    assert read("0,1\n1,0\n", reader=read_matrices).tolist() == [[[0, 1], [1, 0]]]


def test_empty_rows_can_be_kept(read):
    array = read("a,b\n,\n1.5,2\n\n,\n", keep_empty_rows=True)
    np.testing.assert_array_equal(array, [[NAN, NAN], [1.5, 2], [NAN, NAN]])


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_encodings(mark, encoding):
    assert decode_text(f"{mark}λ: 1\r\nb: µm\rc".encode(encoding)) == "λ: 1\nb: µm\nc"


def test_windows_code_page():
    assert decode_text(b"50 \xb5m \x96 20 \xb0C") == "50 µm – 20 °C"


@pytest.mark.parametrize("seed", range(60))
def test_what_numpy_and_pandas_write_reads_back(tmp_path, seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 12), rng.integers(2, 7)
    array = rng.normal(size=shape) * 10.0 ** rng.integers(-9, 9, shape)
    separator = str(rng.choice([",", ";", "\t", " "]))
    path = tmp_path / "t.txt"
    if seed % 3 == 0:
        array = array + 1j * rng.normal(size=shape)
    if seed % 2:
        np.savetxt(path, array, delimiter=separator.replace("\t", ","), header="a title")
    else:
        frame = pd.DataFrame(array).add_prefix("d")
        comma = seed % 3 and separator != "," and rng.random() < 0.5
        index = separator != " " and rng.random() < 0.5
        encoding = str(rng.choice(["utf-8-sig", "utf-16", "cp1252"]))
        frame.to_csv(path, sep=separator, decimal="," if comma else ".", index=index, encoding=encoding)
    np.testing.assert_array_equal(read_array(path), array)


@pytest.mark.parametrize(
    ("text", "message"),
    [("a,b,c\n1,2,\n3,4\n", "Line 3 has 2 cells where others have 3"), ('1,2\n3,"' + "4" * 140_000, "endless cell")],
    ids=["short of the header", "open quote"],
)
def test_a_slip_in_a_line_is_not_called_damage(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


PHASES = np.random.default_rng(0).uniform(0, 6, (12, 3)).round(3)
TIMES = np.linspace(0.01, 3, 12).round(4)


def table_text(header, values, separator=","):
    return "\n".join([header, *(separator.join(map(str, row)) for row in values)])


@pytest.mark.parametrize(
    ("header", "separator"),
    [
        *(
            (f"{name},p1,p2,p3", ",")
            for name in ["Time (s)", "t", "t_ms", "ElapsedTime", "λ [nm]", "Freq/GHz", "frame"]
        ),
        ("Time (s),1,2,3", ","),
        ("Run 5,,,\nTime,p1,p2,p3\ns,rad,rad,rad", ","),
        ("# time p1 p2 p3", " "),
        ("Time (s)  p1  p2  p3", " "),
        ("# time, p1, p2, p3", "\t"),
    ],
)
def test_a_column_of_times_or_wavelengths_is_no_mode(read, header, separator):
    with pytest.warns(ModelWarning, match="is no mode or detector, and is skipped"):
        assert read(table_text(header, np.c_[TIMES, PHASES], separator)).tolist() == PHASES.tolist()


def test_times_in_other_places(read):
    rows = [[name, *row] for name, row in zip(["time", "a", "b", "c"], np.c_[TIMES, PHASES].T, strict=True)]
    with pytest.warns(ModelWarning, match="is no mode"):
        assert read(table_text("nm,a,b,c,time", np.c_[1550 - TIMES, PHASES, TIMES])).tolist() == PHASES.tolist()
        assert read(table_text("", rows)).tolist() == PHASES.T.tolist()


@pytest.mark.parametrize(
    "header", ["t,r,f", "Hx,Hy,Hz", "1550 nm,1551 nm,1552 nm", "wavelength,1550,nm\na,b,c", "Time series,,"]
)
def test_names_that_only_sound_like_times(read, header):
    assert read(table_text(header, PHASES)).tolist() == PHASES.tolist()


def test_what_may_be_times_is_kept_with_a_warning(read):
    with pytest.warns(ModelWarning, match="first column only rises"):
        assert read(table_text("", np.c_[TIMES, PHASES])).shape == (12, 4)
    with pytest.warns(ModelWarning, match="'time' goes up and down"):
        assert read(table_text("time,a,b", PHASES)).shape == (12, 3)
