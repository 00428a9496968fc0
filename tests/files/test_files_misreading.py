"""Files that could be misread without a word. Each is read rightly, or refused with its row and a flag."""

import io
import zoneinfo

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxmatch.tables import table
from jaxmatch.tables.dataframes import frame_times
from tests.files.styles import NAMES, TIMES, N, X, Y
from tests.files.test_files_kinds import REFERENCE, SHUFFLED, X_CSV, Y_CSV, assert_clean, timed


def rows(values, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in values)


def saved(write):
    write(data := io.BytesIO())
    return data.getvalue()


@pytest.mark.parametrize(
    ("top", "columns", "last"),
    [
        ([[1712045100.0] * 4, [32.0] * 4], 4, 2),
        ([[1712045100123], [4.0]], 1, 1),
        ([[100.0] * 4], 4, 1),
        ([[256, 256, 128, 512]], 4, 1),
    ],
)
def test_a_start_time_and_a_rate_are_not_readings(load, top, columns, last):
    text = rows([*top, *X[:, :columns]])
    with pytest.raises(ValueError, match=f"row {last}: it is nothing like the readings.*--skip-rows"):
        load(text)
    assert_array_equal(load(text, skip_rows=len(top)).x, X[:, :columns])
    assert len(load(text, skip_rows=0).x) == N + len(top)


def test_a_first_reading_of_zeros_or_of_one_spike_is_a_reading(load):
    for first in ([0, 0, 0, 0], [2e6, 55, 1010, 20]):
        assert len(load(rows([NAMES, first, *X])).x) == N + 1


@pytest.mark.parametrize("times", [TIMES, 1712045100 + 60 * np.arange(N)])
def test_a_first_row_that_looks_like_a_rate_is_a_reading_if_it_has_its_time(load, times):
    header, readings = ["time", *NAMES], [[t, *row] for t, row in zip(times[1:], X[1:], strict=True)]
    assert_array_equal(load(rows([header, [times[0], 85, 85, 85, 85], *readings])).x[0], 85)
    with pytest.raises(ValueError, match="row 2: it is nothing like the readings"):
        load(rows([header, ["", 85, 85, 85, 85], *readings]))


@pytest.mark.parametrize("header", ["time,volts,amps", "time,rh,temp,wind,pressure", "# Timestamp,a,b,c,d"])
def test_a_later_header_that_differs_is_refused(load, header):
    lines = X_CSV.splitlines()
    others = [",".join(line.split(",")[: header.count(",") + 1]) for line in lines[15:19]]
    with pytest.raises(ValueError, match=r"row 16: the header .* differs from the first.*--last-row"):
        load("\n".join([*lines[:15], header, *others, lines[0], *lines[19:]]), Y_CSV)


@pytest.mark.parametrize("delimiter", [",", " "])
@pytest.mark.parametrize("at", [4, 15])
@pytest.mark.parametrize(
    ("first", "later"),
    [
        (",a,b,c,d", ",b,a,c,d"),
        ("t,T,H,W,P", "t,H,T,W,P\n# restarted\n# firmware 2"),
        ("time,10,20,30,40", "time,20,10,30,40"),
        ("time,a,b,c,d\ns,degC,%,hPa,m/s\n-,Avg,Avg,Avg,Max", "time,b,a,c,d\ns,%,degC,hPa,m/s\n-,Avg,Avg,Avg,Max"),
        ("time,a,b,c,d\ns,degC,%,hPa,m/s", "time,a,b,c,d\ns,degF,%,hPa,m/s"),
    ],
)
def test_a_later_header_with_the_names_in_another_order_or_other_units_is_refused(load, first, later, at, delimiter):
    lines = rows([t.isoformat(), *row] for t, row in zip(TIMES, X, strict=True)).splitlines()
    assert_array_equal(load("\n".join([first, *lines[:at], first, *lines[at:]]).replace(",", delimiter)).x, X)
    with pytest.raises(ValueError, match="differs from the first"):
        load("\n".join([first, *lines[:at], later, *lines[at:]]).replace(",", delimiter))


@pytest.mark.parametrize(
    ("preamble", "delimiter"), [("Subject,Day,Task,Room\nS01,pre,walk,lab", ","), ("a,b,c,d", " ")]
)
def test_a_preamble_as_wide_as_the_table_is_not_its_header(load, preamble, delimiter):
    x, y = rows([NAMES, *X]), rows([NAMES[::-1], *Y[:, ::-1]])
    pair = load(*(f"{preamble}\n{text}".replace(",", delimiter) for text in (x, y)))
    assert pair.columns == NAMES
    assert_clean(pair)


@pytest.mark.parametrize(
    "header",
    [
        "Name,hip,hip,knee,knee\nID,1A,1A,1B,1B\n,Position,Position,Position,Position\nFrame,x,y,x,y",
        "Trajectories,,,,\n100,,,,\n,hip,,knee,\nFrame,x,y,x,y\n,mm,mm,mm,mm",
        "Time,hip,,knee,\n,x,y,x,y",
        ",hip,hip,knee,knee\n,x,y,x,y\ntime,,,,",
    ],
)
def test_stacked_header_rows_are_taken_together(load, header):
    x = f"{header}\n" + rows([n + 1, *row] for n, row in enumerate(X))
    pair = load(x, rows([["knee y", "knee x", "hip y", "hip x"], *Y[:, ::-1]]))
    assert pair.columns == ["hip x", "hip y", "knee x", "knee y"]
    assert_clean(pair)


@pytest.mark.parametrize("delimiter", [",", " "])
@pytest.mark.parametrize(
    ("names", "below"),
    [
        ("temp rh pressure wind", "degC pcRH Torr Bft"),
        ("Depth flow level rain", "feet cfs inches gallons"),
        ("ws wd at rh", "kn dg dC pc"),
        ("bx by bz bt", "number count ratio index"),
        ("Temp rh pres wind", "sensor warming up now"),
        ("Temp: RH: Pres: Wind:", "FNU mSpcm RFU cfs"),
    ],
)
def test_a_row_of_unknown_units_is_not_the_header_even_if_both_come_again(load, names, below, delimiter):
    top = [names.split(), below.split()]
    pair = load(rows([*top, *X[:15], *top, *X[15:]], delimiter))
    assert pair.columns == names.split()
    assert_array_equal(pair.x, X)


@pytest.mark.parametrize("names", [NAMES, ["#", *NAMES]])
@pytest.mark.parametrize("title", ["Data for logger seven", "GPS log from Tuesday", "Site: Roof Mast North"])
def test_between_spaces_a_sentence_as_wide_as_the_table_is_not_the_header(load, title, names):
    assert load(rows([[title], names, *X], " ")).columns == NAMES


@pytest.mark.parametrize("title", ["Logger version two beta", "Station Log File Export"])
def test_a_title_that_the_words_cannot_tell_from_names_gets_a_note_unless_the_other_file_tells(load, title):
    x, y = (rows([[title], NAMES, *values], " ") for values in (X, Y))
    assert sum("if they are in row 2, give --header 2" in note for note in load(x, y).notes) == 2
    timed_x = rows([[title], ["time", *NAMES], *([t.isoformat(), *row] for t, row in zip(TIMES, X, strict=True))], " ")
    moved_y = rows([[title.replace("Log ", "Roof ")], NAMES[::-1], *Y[:, ::-1]], " ")
    for pair in load(x, y, header=2), load(x, Y_CSV), load(timed_x, y), load(x, moved_y):
        assert pair.columns == NAMES
        assert_clean(pair)
        assert not any("--header" in note for note in pair.notes)


def test_a_message_after_one_reading_yields_to_the_names_in_the_other_file(load):
    y = rows([NAMES, Y[0], ["sensor", "warming", "up", "now"], *Y[1:]], " ")
    assert_clean(load(X_CSV, y))
    assert any("--header 1" in note for note in load(y).notes)


def test_a_restart_may_write_a_new_title_but_not_the_header_of_an_earlier_table(load):
    title, gains = ["# Started", "by", "night", "shift"], [["gain", "offset", "rate", "span"], [1.25, 0.25, 10, 5]]
    assert_array_equal(load(rows([NAMES, *X[:15], title, NAMES, *X[15:]])).x, X)
    with pytest.raises(ValueError, match=r"row 19: the header .* differs from the first"):
        load(rows([*gains, NAMES, *X[:15], *gains, NAMES, *X[15:]]))


def test_a_later_header_that_does_not_name_the_time_is_told_by_the_digits_below_it(load):
    lines = [[t, *row] for t, row in zip(TIMES, [*X[:15], *X[15:, ::-1]], strict=True)]
    with pytest.raises(ValueError, match=r"row 17: the header .* differs from the first"):
        load(rows([["time", *NAMES], *lines[:15], ["when", "load", "strain", "tilt", "gap"], *lines[15:]]))


@pytest.mark.parametrize(("first", "delimiter"), [("Left", " "), ("Left", "\t"), ("#Left", ",")])
def test_a_title_of_half_the_width_is_not_the_header(load, first, delimiter):
    assert load(rows([[first, "wrist", "sensor"], *np.hstack([X, X[::-1, :2]])], delimiter)).columns[0] == "column 1"


def test_between_spaces_new_names_above_other_digits_are_a_header_and_a_message_is_not(load):
    words = ["sensor", "is", "not", "ready"]
    assert_array_equal(load(rows([NAMES, *X[:15], words, *X[15:]], " ")).x, X)
    with pytest.raises(ValueError, match=r"row 17: the header .* differs from the first"):
        load(rows([NAMES, *X[:15], ["load", "strain", "tilt", "gap"], *X[15:, ::-1]], " "))


@pytest.mark.parametrize("at", [1, 2, 10, 20])
def test_between_spaces_a_message_above_a_reading_of_unusual_digits_is_no_header(load, at):
    x = X.copy()
    x[at] += 0.00001
    assert_array_equal(load(rows([NAMES, *x[:at], ["sensor", "is", "not", "ready"], *x[at:]], " ")).x, x)


@pytest.mark.parametrize("shape", [(N, 4), (4, N)])
def test_a_line_with_the_shape_is_not_a_reading(load, shape):
    assert_array_equal(load(rows([shape, *X], " ")).x, X)


def test_an_upper_row_may_name_the_time_alone(load):
    text = "Frame#\tTime\thip\t\tknee\t\n\t\tX1\tY1\tX2\tY2\n\n"
    pair = load(text + rows(([n + 1, 12 + n / 100, *row] for n, row in enumerate(X)), "\t"))
    assert (pair.columns, pair.time_columns) == (["X1", "Y1", "X2", "Y2"], ("Time",))


def test_one_of_a_list_of_lines_is_not_the_header(load):
    channels = rows((["##", "Axis", j, name, "red"] for j, name in enumerate(NAMES)), "\t")
    assert_clean(load(channels + rows(([t, *row] for t, row in zip(TIMES, X, strict=True)), "\t"), Y_CSV))


def test_cells_beyond_the_names_are_columns_unless_commas_may_be_decimal(load):
    assert_clean(pair := load(rows([NAMES, *([*row, 20, n] for n, row in enumerate(X))]), Y_CSV))
    assert any("row 1 does not name the last columns" in note for note in pair.notes)
    assert_clean(load(rows([[f'"{name}"' for name in NAMES], *([*row, 3.7] for row in X)]), Y_CSV))
    assert_clean(load(rows([["time", *NAMES], *([t, *row, 3.7] for t, row in zip(TIMES, X, strict=True))]), Y_CSV))
    with pytest.raises(ValueError, match="row 2: 8 cells"):
        load(rows([NAMES, *X]).replace(".", ","))


def test_between_spaces_names_are_not_shifted_by_columns_without_names(load):
    def text(names, unnamed):
        return rows([names, *([t, *row, *unnamed] for t, row in zip(TIMES, X, strict=True))], " ")

    assert_clean(load(text(["Date", "Time", *NAMES], [20]), Y_CSV))
    assert_clean(load(text(["date", "time", "temp [deg C]", *NAMES[1:]], [20, 0.5, 7]), Y_CSV))
    with pytest.raises(ValueError, match="row 2: 8 cells"):
        load(text(["time", *NAMES], [20, 0.5]), Y_CSV)


def test_a_table_of_sites_yields_to_a_header_that_leaves_columns_unnamed(load):
    sites = [["site", "lat", "lon", "height"], [101, 10.25, -30.5, 12]]
    readings = ([t, *row, 20, 0.5] for t, row in zip(TIMES, X, strict=True))
    text = rows([*sites, ["time", *NAMES], *readings])
    assert load(text, Y_CSV).columns == NAMES
    assert load(text).columns[:4] == NAMES  # Without the other file's names to go by.


@pytest.mark.parametrize(
    ("name", "spelling"),
    [
        ("Time(MM/DD/YYYY)", "%m/%d/%Y"),
        ("date_dd-mm-yy", "%d-%m-%y"),
        ("Date (day/month/year)", "%d/%m/%Y"),
        ("Date [YY/MM/DD]", "%y/%m/%d"),
        ("Date (YYYY-DD-MM)", "%Y-%d-%m"),
    ],
)
def test_a_name_decides_the_order_of_day_and_month(load, name, spelling):
    times = pd.date_range("2011-04-02", periods=12, freq="h").append(pd.date_range("2011-03-05", periods=12, freq="h"))
    assert_array_equal(load(timed(times.strftime(f"{spelling} %H:%M"), name), Y_CSV).times, times.sort_values())


@pytest.mark.parametrize("unit", [1, 60, 3600, 86400, 86400 * 366])
def test_the_time_in_other_units_is_no_measurement_but_another_ramp_is(load, unit):
    seconds = 3000.0 * np.arange(N)
    extra = {"z": (2024 + seconds / unit).round(6), "depth": seconds / 777}
    assert load(REFERENCE.assign(**extra).to_csv(), SHUFFLED.assign(**extra).to_csv()).columns == [*NAMES, "depth"]


@pytest.mark.parametrize(
    "zone", ["Etc/GMT+5", "Etc/GMT-10", "America/Port-au-Prince", *{"EST5EDT"} & zoneinfo.available_timezones()]
)
def test_zoneinfo_says_what_a_zone_is(load, zone):
    assert load(timed(TIMES, f"time ({zone})"), Y_CSV).timelines[0].zone == zone
    pair = load(timed([f"{each} {zone}" for each in TIMES]), Y_CSV)
    assert_array_equal(pair.times, TIMES.tz_localize(zone).tz_convert(None))


def workbook(change):
    book = openpyxl.Workbook()
    for row in [NAMES, *X.tolist()]:
        book.active.append(row)
    change(book.active)
    return saved(book.save)


def test_a_percentage_is_read_as_it_is_shown(load):
    def as_percentages(sheet):
        for share, quoted in sheet[f"B2:C{N + 1}"]:
            share.value, share.number_format, quoted.number_format = share.value / 100, "0.0%", '0.0"%"'

    assert_allclose(load(workbook(as_percentages), Y_CSV).x, X, rtol=1e-14)


def test_formulas_without_values_are_named_unless_they_are_totals(load):
    assert_clean(load(workbook(lambda sheet: sheet.append([f"=SUM({c}2:{c}9)" for c in "ABCD"])), Y_CSV))
    with pytest.raises(ValueError, match="row 2: its formulas have no saved values"):
        load(workbook(lambda sheet: [sheet.cell(row + 2, 2, "=A2*2") for row in range(N)]), Y_CSV)
    with pytest.raises(ValueError, match=r"row 5, column 'rh': '=A2\*2' is not a number"):
        load(workbook(lambda sheet: sheet.cell(5, 2, "=A2*2")), Y_CSV)


@pytest.mark.filterwarnings("ignore:.*epoch")
@pytest.mark.parametrize("orient", ["columns", "split", "index", "table", "values"])
def test_every_layout_of_json_that_pandas_writes(load, orient):
    shuffled = SHUFFLED.set_axis(np.random.default_rng(0).permutation(N))
    pair = load(REFERENCE.to_json(orient=orient), shuffled.to_json(orient=orient))
    assert_clean(pair)
    assert_array_equal(pair.times, None if orient == "values" else TIMES)


@pytest.mark.parametrize("frame", [SHUFFLED.rename(index="row{}".format), pd.DataFrame(Y)])
def test_json_whose_labels_do_not_show_which_are_rows_is_not_transposed(load, frame):
    assert_array_equal(load(frame.to_json()).x, Y)
    with pytest.raises(ValueError, match=f'{N} objects could be rows or columns.*orient="split"'):
        load(frame.to_json(orient="index"))


def test_a_series_in_json_is_one_column(load):
    assert_array_equal(load(pd.Series(X[:, 0]).to_json()).x, X[:, :1])


DURATIONS = TIMES - TIMES[0]


@pytest.mark.parametrize(
    "index", [TIMES.to_period("min"), DURATIONS, pd.Index(pd.array(DURATIONS, pd.ArrowDtype(pa.duration("ms"))))]
)
def test_an_index_of_periods_or_durations_is_the_time(load, index):
    frame, expected = REFERENCE.set_axis(index), DURATIONS.total_seconds() if index.dtype.kind == "m" else TIMES
    pair = load(saved(frame[::-1].to_parquet), Y_CSV)
    assert_clean(pair)
    assert_array_equal(pair.times, expected)
    assert_array_equal(frame_times(frame), expected)


@pytest.mark.parametrize(
    "write",
    [SHUFFLED.to_csv, SHUFFLED.to_json, SHUFFLED.to_parquet, SHUFFLED.to_excel, lambda file: np.save(file, Y)],
    ids=["csv", "json", "parquet", "xlsx", "npy"],
)
@pytest.mark.parametrize(("limit", "most"), [("MOST_COLUMNS", 3), ("MOST_CELLS", 60)])
def test_a_table_is_refused_by_its_shape(load, monkeypatch, write, limit, most):
    monkeypatch.setattr(table, limit, most)
    with pytest.raises(ValueError, match=f"the limits are .*{most} c"):
        load(saved(write))


@pytest.mark.parametrize("unit", ["a", "a ", "1", "(", "a:", " ", "1."])
def test_a_very_long_cell_or_name_is_text(load, unit):
    """A pattern that is quadratic in it would take minutes."""
    long = f"x{unit * 40_000}"[:40_000] + "x"
    assert_clean(load(REFERENCE.assign(**{long: long}).to_csv(), Y_CSV))
