"""Messy files give the clean file's values, and bad ones a message that locates the fault."""

import datetime
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from jaxmatch.files import TooManyRows, load_pair
from jaxmatch.tables.numbers import parse_number

HEADER = "time,air_temp,pressure\n"
ROWS = "2024-03-01 10:00,-1.5,1012.3\n2024-03-01 11:00,2,1013.25\n2024-03-01 12:00,0.25,998\n"
CLEAN = HEADER + ROWS
VALUES = [[-1.5, 1012.3], [2, 1013.25], [0.25, 998]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")

MESSY = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without its mark": CLEAN.encode("utf-16-le"),
    "cp1252": (HEADER + ",°C,hPa\n" + ROWS).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces after commas": CLEAN.replace(",", ", "),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace(";101", ";1.01"),
    "thousands spaces": EUROPEAN.replace(";101", ";1\N{NO-BREAK SPACE}01"),
    "thousands commas": CLEAN.replace("1012.3", '"1,012.3"'),
    "typographic minus": CLEAN.replace("-1.5", "\N{MINUS SIGN}1.5"),
    "title": "Weather report,,\n,,\n" + CLEAN,
    "footer": CLEAN + "End of report,,\n",
    "metadata": "Site,Harbour\nLatitude,40.7\n\n" + CLEAN,
    "comments": "# exported, by hand, today\n" + CLEAN.replace("1012.3\n", "1012.3\n# restarted\n"),
    "commented header": "# " + CLEAN,
    "group names": "When,Values,Values\n" + CLEAN,
    "units": HEADER + "UTC,degC,hPa\n" + ROWS,
    "dashes for units": HEADER + ",-,-\n" + ROWS,
    "blank rows": CLEAN.replace("\n", "\n\n  \n,,\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "declared separator": "sep=;\n" + EUROPEAN,
    "totals": CLEAN + "Total,0.75,3023.55\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "repeated header": CLEAN.replace("1012.3\n", "1012.3\n" + HEADER),
    "no header": ROWS,
    "title and no header": "Weather report\n" + ROWS,
    "names retyped": "Time , Air Temp,PRESSURE\n" + ROWS,
    "savetxt": "# air_temp pressure\n-1.5  1012.3\n 2 1013.25\n0.25 998\n",
    "numbered columns": "0,1\n-1.5,1012.3\n2,1013.25\n0.25,998\n",
}


@pytest.mark.parametrize("messy", MESSY.values(), ids=MESSY)
def test_messy_file_gives_the_clean_values(load, messy):
    assert_array_equal(load(messy, CLEAN).x, VALUES)
    assert_array_equal(load(CLEAN, messy).y, VALUES)


@pytest.mark.parametrize(
    "top",
    ["time,a,b\nclock,lumen,lux", "a,b,c\nlumen,lux,candela", "Station\n2024\na,b,c", "u,v,w\ntime,a,b"],
)
def test_the_header_is_told_from_the_rows_around_it(load, top):
    assert load(f"{top}\n1,2,3\n4,5,6\n").columns[:2] == ["a", "b"]


def test_skipped_rows_are_noted(load):
    assert load(CLEAN, "air_temp,pressure\n1,2\n").notes == []
    notes = " ".join(load("Report\n" + HEADER + "s,C,hPa\n" + ROWS + "Total,1,2\n", CLEAN).notes)
    for expected in ("row 1 above the table", "row 3 as units", "row 7 below the table"):
        assert expected in notes


@pytest.mark.parametrize(
    ("name", "encoding"), [("température °C", "cp1252"), ("температура воздуха на улице", "cp1251")]
)
def test_legacy_encodings_keep_names(load, name, encoding):
    assert load(f"{name},b\n1,2\n".encode(encoding)).columns == [name, "b"]


@pytest.mark.parametrize(
    ("text", "decimal", "value"),
    [
        ("1,234,567.5", ".", 1234567.5),
        ("1'234.5", ".", 1234.5),
        ("1.234", ",", 1234),
        ("1,5e-3", ",", 0.0015),
        ("(2.5)", ".", -2.5),
        ("2.5-", ".", -2.5),
        ("45 %", ".", 45),
        ("0,123", ".", None),
        ("1_2", ".", None),
        ("27.03.2013", ",", None),
    ],
)
def test_number_spellings(text, decimal, value):
    assert parse_number(text, decimal) == value


def test_other_columns_settle_a_doubtful_mark(load):
    assert_array_equal(load("a;b\n1.234;0,5\n987;1,5\n").x, [[1234, 0.5], [987, 1.5]])
    assert_array_equal(load("a;b\n1.234;0.5\n987;1.5\n").x, [[1.234, 0.5], [987, 1.5]])


@pytest.mark.parametrize("marker", ["", "NA", "N/A", "-", "nan", "#N/A", "-200", "-200.0", "broken"])
def test_missing_cells(load, marker):
    pair = load(f"a,b\n{marker},1\n2,3\n4,5\n", missing=["-200", "Broken"])
    assert_array_equal(pair.x, [[np.nan, 1], [2, 3], [4, 5]])


@pytest.mark.parametrize("empty", [",", "NA,NA", "-,-"])
@pytest.mark.parametrize("at", [0, 1, 2])
def test_a_row_with_nothing_measured_is_kept(load, empty, at):
    rows = ["1,2", "3,4"]
    rows.insert(at, empty)
    pair = load("a,b\n1,2\n3,4\n5,6\n", "a,b\n" + "\n".join(rows))
    assert_array_equal(np.isnan(pair.y).all(axis=1), np.arange(3) == at)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("a,b\n1.5,2\n", [[1.5, 2]]),
        ("1.5,2\n", [[1.5, 2]]),
        ("a\n1.5\n", [[1.5]]),
        ("a\n" + "\n".join("0123456789"), np.arange(10)[:, None]),
        ("tag,a\n#red,1\n#blue,2\n", [[1], [2]]),
        ('a\n1\n""\n\n  \n3\n', [[1], [np.nan], [3]]),
        ("a\n1,5\n2\n3,25\n", [[1.5], [2], [3.25]]),
        ("Title\nlevel\nm\n1.5\n2.5\n", [[1.5], [2.5]]),
        ("a,b\n" + "7,1\n" * 12, [[7, 1]] * 12),
        ("a,b\n1,2\n3\n5,6\n", [[1, 2], [3, np.nan], [5, 6]]),
        ("a,b\n1,NA\n2,NA\n3,4\n" + "5,NA\n" * 9, [[1, np.nan], [2, np.nan], [3, 4]] + [[5, np.nan]] * 9),
        ("0,1\n0.5,1.5\n2.5,3.5\n", [[0.5, 1.5], [2.5, 3.5]]),
        ("time,400,410\n0,1.5,2\n1,3,4\n", [[1.5, 2], [3, 4]]),
    ],
)
def test_small_and_odd_shapes(load, text, values):
    assert_array_equal(load(text).x, values)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "x.csv is empty"),
        ("a,b\n", "x.csv has no data rows"),
        ("a,b\nu,v\nw,z\n", "x.csv has no column of numbers"),
        ("a,b\n1,2\n\n3,inf\n", "x.csv, row 4, column 'b': 'inf' is infinite"),
        ("a,b\nabout 1,2\n3,4\n5,6\n", "x.csv, row 2, column 'a': 'about 1' is not a number"),
        ("a,b\n1,2\n3,4\n5,#DIV/0!\n", "x.csv, row 4, column 'b'"),
        ("a,b\n1,2\n3,4\nbroken,\n", "x.csv, row 4, column 'a'"),
        ("a,b\n1 kg,2\n300 g,4\n", "x.csv, row 3, column 'a': '300 g' is not a number in kg"),
        ("a\tb\n1,234\t2\n987\t4\n", "x.csv, row 2, column 'a': '1,234' could have a decimal mark"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "x.csv, row 3: 3 cells"),
        ('a,b\n1,2\n"3,4\n5,6\n', "x.csv, row 3: .* quotation marks"),
        (bytes(range(256)) * 4, "x.csv is not a text table"),
    ],
)
def test_bad_files_get_one_line(load, text, message):
    with pytest.raises(ValueError, match=message) as caught:
        load(text, "a,b\n1,2\n3,4\n")
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("name", ["absent.csv", "absent.xlsx", "bad.xlsx", "bad.parquet", "bad.npy", "bad.ods"])
def test_unreadable_files(tmp_path, name):
    path = tmp_path / name
    if name.startswith("bad"):
        path.write_text(CLEAN)
    with pytest.raises(ValueError, match=f"cannot read .*{name}"):
        load_pair(path, path)


def test_missing_extra_gives_the_install_line(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    (tmp_path / "x.xlsx").touch()
    with pytest.raises(ValueError, match="pip install openpyxl"):
        load_pair(tmp_path / "x.xlsx", tmp_path / "x.xlsx")


def test_workbook_with_a_title_dates_and_numbers_as_text(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Report"], [], ["time", "a", "b"]):
        book.active.append(row)
    book.active.append([datetime.datetime(2024, 1, 2), 3, "4.5"])
    book.active.append([datetime.datetime(2024, 1, 1), None, 2.5])
    book.save(path := tmp_path / "x.XLSX")
    assert_array_equal(load_pair(path, path).x, [[np.nan, 2.5], [3, 4.5]])


def test_parquet_index_is_the_time(tmp_path):
    times = pd.DatetimeIndex(["2024-01-02", "2024-01-01"], tz="Europe/Paris", name="when")
    frame = pd.DataFrame({"a": np.float32([-999.9, 2]), "b": pd.array([3, None], "Int64")}, times)
    frame.to_parquet(path := tmp_path / "x.parquet")
    pair = load_pair(path, path, missing=["-999.9"])
    assert pair.time_column == "when"
    assert_array_equal(pair.x, [[2, np.nan], [np.nan, 3]])


def test_npy_shapes(tmp_path):
    np.save(path := tmp_path / "x.npy", np.array([2.5, 1.5], ">f4"))
    assert_array_equal(load_pair(path, path).x, [[2.5], [1.5]])
    np.save(path, np.zeros((2, 2, 2)))
    with pytest.raises(ValueError, match=r"shape \(2, 2, 2\)"):
        load_pair(path, path)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".parquet", ".npy"])
@pytest.mark.parametrize("limit", [10, 599])
def test_too_many_rows(tmp_path, suffix, limit):
    frame, path = pd.DataFrame({"a": np.ones(600)}), tmp_path / f"x{suffix}"
    if suffix == ".npy":
        np.save(path, frame)
    else:
        {".csv": frame.to_csv, ".xlsx": frame.to_excel, ".parquet": frame.to_parquet}[suffix](path, index=False)
    with pytest.raises(TooManyRows) as caught:
        load_pair(path, path, max_rows=limit)
    assert caught.value.rows == 600
    assert len(load_pair(path, path, max_rows=600).x) == 600


def test_oversized_file_is_refused_before_its_end_is_parsed(load):
    with pytest.raises(TooManyRows):
        load("a,b\n" + "1,2\n" * 5000 + '"unclosed', max_rows=100)
