"""Workbooks, and complex numbers as two columns in them and in text."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from mdmsim.arrays import read_array
from mdmsim.errors import InputError, ModelWarning

pytestmark = pytest.mark.filterwarnings("error")
H = np.array([[1.5 + 2j, -3.25 + 0.5j], [0.125 - 4j, 6.5 + 7j], [-8.5 - 9j, 0.75 + 1.25j]])
REAL = [[1.234, 987], [12.345, 654]]


def save_book(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    book.save(path)
    return path


def save_text(path, data):
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in data), encoding="utf-8")
    return path


@pytest.fixture(params=[save_text, save_book])
def read(request, tmp_path):
    return lambda *rows: read_array(request.param(tmp_path / "table", data=rows))


@pytest.mark.parametrize(
    "rows",
    [
        REAL,
        [["Run 5"], [], ["exposure", 20, "ms"], ["a", "b"], REAL[0], [], ["# lamp changed"], REAL[1]],
        [[], [None, "a", "b"], [None, *REAL[0]], [None, *REAL[1]]],
        [["time", "a", "b"], *([datetime.datetime(2024, 1, 2, 10, k), *REAL[k]] for k in (0, 1))],
        [["#", "a", "b"], [1, *REAL[0]], [2, *REAL[1]]],
        [[1.234, " 987\xa0"], ["12,3450", 654]],
        [["a;b"], ["1,2340;987"], ["12,345;654"]],
    ],
)
def test_sheets_as_people_lay_them_out(tmp_path, rows):
    assert read_array(save_book(tmp_path / "a.xlsx", data=rows)).tolist() == REAL


def test_a_sheet_from_pandas_with_gaps_and_complex_text(tmp_path):
    values = np.where([[0, 0], [0, 1], [0, 0]], np.nan, H)
    pd.DataFrame(values).to_excel(tmp_path / "a.xlsx")
    np.testing.assert_array_equal(read_array(tmp_path / "a.xlsx"), values)
    path = save_book(tmp_path / "b.xlsx", data=[[1.5, "#DIV/0!"], [True, 2]])
    np.testing.assert_array_equal(read_array(path), [[1.5, np.nan], [1, 2]])


@pytest.mark.parametrize(("cell", "message"), [("=A1*2", "no saved value"), ("#N/A", "only errors")])
def test_a_column_is_not_lost_in_silence(tmp_path, cell, message):
    with pytest.warns(ModelWarning, match=message):
        assert read_array(save_book(tmp_path / "a.xlsx", data=[[*row, cell] for row in REAL])).tolist() == REAL


def test_the_key_names_the_sheet(tmp_path):
    path = save_book(tmp_path / "a.xlsx", notes=[["by hand"]], counts=REAL)
    assert read_array(path).tolist() == REAL
    save_book(path, counts=REAL, phases=[[1, 2], [3, "oops"], [5, 6]])
    assert read_array(path, "counts").tolist() == REAL
    for key, message in {None: "several sheets: counts", "count": "mean 'counts'", "phases": "line 2, 'oops'"}.items():
        with pytest.raises(InputError, match=message):
            read_array(path, key)


def test_an_open_document_sheet(tmp_path):
    cell = '<table:table-cell office:value-type="float" office:value="{}"/>'
    rows = "".join(f"<table:table-row>{''.join(map(cell.format, row))}</table:table-row>" for row in REAL)
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        book.writestr("content.xml", f'<document><table:table table:name="data">{rows}</table:table></document>')
    assert read_array(tmp_path / "a.ods").tolist() == REAL


@pytest.mark.parametrize(
    "names",
    [
        "re{k}|im{k}",
        "Re(H{k})|Im(H{k})",
        "real_{k}|imag_{k}",
        "h{k}.real|h{k}.imag",
        "Real part {k}|Imaginary part {k}",
        "ReH{k}|ImH{k}",
        "HRE{k}|HIM{k}",
        "mode{k}_r|mode{k}_i",
        "I{k} (V)|Q{k} (V)",
        "Re|Im",
    ],
)
@pytest.mark.parametrize("order", [[0, 1, 2, 3], [0, 2, 1, 3], [1, 0, 3, 2]])
def test_pairs_of_columns(read, names, order):
    header = np.array([name.format(k=k) for k in (1, 2) for name in names.split("|")])
    assert read(header[order].tolist(), *H.view(float)[:, order].tolist()).tolist() == H.tolist()


def test_pairs_under_merged_cells_beside_an_index_and_as_rows(read):
    blocks = np.c_[H.real, H.imag].tolist()
    rows = [[f"LP{k}", *row] for k, row in enumerate(blocks)]
    assert read(["", "Real", "", "Imag", ""], ["mode", "a", "b", "a", "b"], *rows).tolist() == H.tolist()
    assert read(["a", "", "b", ""], ["re", "im"] * 2, *H.view(float).tolist()).tolist() == H.tolist()
    rows = [[name, *row] for name, row in zip(["re1", "im1", "re2", "im2"], H.view(float).T.tolist(), strict=True)]
    assert read(*rows).tolist() == H.T.tolist()


@pytest.mark.parametrize(
    ("header", "separator"),
    [("re1,im1,re2,im2", ","), ("re im re im", " "), ("Re 1  Im 1  Re 2  Im 2", " "), ("re1, im1, re2, im2", "\t")],
)
@pytest.mark.parametrize("comments", ["# ", ""])
def test_pairs_under_the_header_of_savetxt(tmp_path, header, separator, comments):
    np.savetxt(tmp_path / "a.txt", H.view(float), header=f"Run 5\n{header}", delimiter=separator, comments=comments)
    assert read_array(tmp_path / "a.txt").tolist() == H.tolist()


def test_magnitudes_and_phases(read):
    size, phase = np.abs(H[:, 0]), np.angle(H[:, 0])
    for headers, columns in [
        ([["mag1", "phase1_rad"]], (size, phase)),
        ([["|H|", "arg(H) (°)"]], (size, np.degrees(phase))),
        ([["Phase", "Amplitude"], ["deg", "dB"]], (np.degrees(phase), 20 * np.log10(size))),
        ([["S21 (dB)", "S21 phase (deg)"]], (20 * np.log10(size), np.degrees(phase))),
    ]:
        np.testing.assert_allclose(read(*headers, *np.column_stack(columns).tolist()), H[:, :1])


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("mag1 phase1 mag2 phase2", "'phase1' has no unit"),
        ("re1 im1 re2 re3", "'re2' has no partner"),
        ("bias re1 im1 gain", "'bias' has no partner"),
        ("power1 phase1 power2 phase2", "powers and phases"),
    ],
)
def test_pairs_that_cannot_be_joined(read, header, message):
    with pytest.raises(InputError, match=message):
        read(header.split(), *H.view(float).tolist())


@pytest.mark.parametrize("header", ["I1 I2 I3 I4", "phase1 phase2 phase3 phase4", "dark ref1 img1 r", "a b c d"])
def test_other_headers_join_nothing(read, header):
    rows = H.view(float).tolist()
    assert read(["Real fibre", "image 2"], header.split(), *rows).tolist() == rows
