"""Each general rule of the reader, on many spellings of its kind of file."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from jaxmatch.files import write_restored
from tests.files.styles import NAMES, SHUFFLE, TIMES, N, X, Y
from tests.files.test_files_kinds import REFERENCE, SHUFFLED, STEPS, X_CSV, Y_CSV, assert_clean, timed


def lines(template, values, times=TIMES):
    """A line for each row, with `{t}` for its time and `{0}` to `{3}` for its values."""
    return "".join(template.format(*row, t=t) + "\n" for t, row in zip(times, values, strict=True))


def inserted(text, line, at):
    rows = text.splitlines()
    return "\n".join([*rows[:at], line, *rows[at:]]) + "\n"


@pytest.fixture
def restored(tmp_path):
    def restored(pair):
        write_restored(pair, np.argsort(SHUFFLE), None, path := tmp_path / "out.csv")
        return pd.read_csv(path, dtype=str)

    return restored


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize("flag", ["12,5", "+0123,1", "07,1"])
@pytest.mark.parametrize("flagged", ["x", "y", "xy"])
def test_one_column_does_not_turn_points_into_thousands(load, delimiter, flag, flagged):
    frames = {"x": REFERENCE.abs() / 100 + 1, "y": SHUFFLED.abs() / 100 + 1}
    x, y = (
        (frame.assign(cloud=flag) if side in flagged else frame).to_csv(
            sep=delimiter if side in flagged else ",", float_format="%.3f", index=side == "x"
        )
        for side, frame in frames.items()
    )
    if (delimiter, flagged) == (";", "xy"):  # Nothing tells this from a German file, so it is noted or refused.
        try:
            assert "thousands separator" in " ".join(load(x, y).notes)
        except ValueError as error:
            assert "--decimal" in str(error)  # noqa: PT017
        return
    pair = load(x, y)
    assert_array_equal(pair.x[:, :4], frames["x"].round(3))
    assert_array_equal(pair.y[:, :4], frames["y"].round(3))


def test_columns_without_a_partner_do_not_turn_points_into_thousands(load):
    x, y = (f'p,{a},{b}\n3.214,"12,5","7,1"\n3.305,"13,5","8,1"\n' for a, b in ("ab", "cd"))
    assert load(x, y, columns="p").x[:, 0].tolist() == [3.214, 3.305]


def test_a_partner_settles_a_mark_unless_its_unit_differs(load):
    assert load("p,q\n1013,1\n1014,2\n", "p\tq\n1,013\t1\n1,014\t2\n").y[:, 0].tolist() == [1013, 1014]
    assert load("p,q\n1.01,1\n1.02,2\n", "p\tq\n1,013\t1\n1,014\t2\n").y[:, 0].tolist() == [1.013, 1.014]
    assert load("p,q\n1013,1\n1014,2\n", "p,q\n1.013,1\n1.014,2\n").y[:, 0].tolist() == [1013, 1014]
    assert load("p (W),q\n1013,1\n1014,2\n", "p (kW),q\n1.013,1\n1.014,2\n").y[:, 0].tolist() == [1.013, 1.014]


LABELS = {
    "words": {"when": [f"shift {n} of the trial" for n in STEPS]},
    "unknown calendar": {"sol": [f"Sol {100 + n // 12}" for n in STEPS], "at": [f"{n % 12}. Stunde" for n in STEPS]},
    "a clock in other words": {"at": [f"wtorek 09:{n:02}:00 rano" for n in STEPS]},
    "julian days": {"MJD": [f"{60400 + n * n / 64:.4f}" for n in STEPS]},
    "clock beside a date": {"Date": ["2024-03-31"] * N, "slot": [f"Q{n}" for n in STEPS]},
    "counter beside a time": {"time": list(TIMES.astype(str)), "record": [str(70 + n) for n in STEPS]},
}


@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
def test_the_references_labels_reach_the_output_as_typed(load, restored, labels):
    x = pd.concat([pd.DataFrame(labels), REFERENCE.reset_index(drop=True)], axis=1)
    assert restored(load(x.to_csv(index=False), Y_CSV))[list(labels)].to_dict("list") == labels


def test_a_label_takes_no_name_from_the_shuffled_file(load, restored):
    x = REFERENCE.assign(id=[f"r{n}" for n in STEPS], site="roof", extra=X[::-1, 0])
    table = restored(load(x.to_csv(), SHUFFLED.assign(id="u").to_csv(index=False)))
    assert list(table) == ["time", "id_reference", *NAMES, "id", "source_row", "confidence"]


PERIODS = [
    "{a:%H:%M}-{b:%H:%M}",
    "{a:%H:%M} - {b:%H:%M}",
    "{a:%H:%M:%S}\N{EN DASH}{b:%H:%M:%S}",
    "{a:%I:%M %p} to {b:%I:%M %p}",
    "{a:%I:%M} - {b:%I:%M %p}",
    "{a:%Y-%m-%d %H:%M}-{b:%H:%M}",
    "{a:%Y-%m-%d %H:%M} ~ {b:%H:%M}",
    "{a:%d.%m.%Y %H:%M} bis {b:%d.%m.%Y %H:%M}",
    "{a:%d/%m/%Y %H:%M:%S} - {b:%d/%m/%Y %H:%M:%S} (UTC)",
    "{a:%d.%m.%Y %H:%M} (UTC) - {b:%d.%m.%Y %H:%M} (UTC)",
    "{a:%Y-%m-%dT%H:%MZ}/{b:%Y-%m-%dT%H:%MZ}",
    "{a:%Y-%m-%dT%H:%M}+00:00 - {b:%Y-%m-%dT%H:%M}+00:00",
    "{a:%d %b %Y %H:%M} -> {b:%d %b %Y %H:%M}",
    "{a:%H.%M}-{b:%H.%M}",
    "{a:%H%M} - {b:%H%M}",
    "{a:%Y%m%d%H%M}-{b:%Y%m%d%H%M}",
    "von {a:%d.%m.%Y %H:%M} bis {b:%d.%m.%Y %H:%M}",
    "[{a:%Y-%m-%d %H:%M}, {b:%Y-%m-%d %H:%M})",
    "{a:%Y/%m/%d %H:%M}\N{FULLWIDTH TILDE}{b:%H:%M}",
    "{a:%m/%d/%Y %I:%M}{half}",
    "{a:%m/%d/%Y %I:%M:%S} {half}.",
    "{a:%I:%M} {half}",
]


@pytest.mark.parametrize("style", PERIODS)
@pytest.mark.parametrize("step", ["15min", "30min"])
def test_a_period_is_read_by_its_start(load, style, step):
    starts = pd.date_range("2024-03-31 06:30", periods=N, freq=step)
    texts = [style.format(a=a, b=a + pd.Timedelta(step), half="ap"[a.hour // 12]) for a in starts]
    pair = load(timed(texts[::-1], "MTU", X[::-1]), Y_CSV)
    assert_clean(pair)
    assert_array_equal(pair.times, starts if "%Y" in style else (starts - starts.normalize()).total_seconds())


@pytest.mark.parametrize(
    "style", ["%Y-%m-%d-%H-%M-%S", "%Y-%m-%d %H:%M-00:00", "%d.%m.%Y - %H:%M", "%d-%m-%y-%H-%M-%S"]
)
def test_one_time_with_a_dash_is_no_period(load, style):
    assert_array_equal(load(timed(TIMES.strftime(style)), date_order="dmy").times, TIMES)


@pytest.mark.parametrize(
    "template",
    ["{t:%Y-%m-%d},{t:%H}-{later:%H}", "{t:%Y-%m-%d},{t:%H:%M}-{later:%H:%M}", "{t:%Y-%m-%d},{t:%I:%M},{half}"],
)
def test_a_period_or_a_lone_letter_beside_a_date(load, template):
    times = pd.date_range("2024-03-31 06:00", periods=N, freq="h")
    cells = [template.format(t=t, later=t + pd.Timedelta("1h"), half="ap"[t.hour // 12]) for t in times]
    text = timed(cells[::-1], "Date,Hours" + ",M" * ("half" in template), X[::-1]).replace('"', "")
    assert_array_equal(load(text, Y_CSV).times, times)


TITLES = [
    "Site summary,Exported on,9/14/23,Exported by,Works lab\nOutfall 2,3/1/19,,,",
    "Site summary,Exported on,Tuesday,Exported by,Works lab\nOutfall 2,,,,",
    "Site summary,Exported on,Tuesday,Exported by,Works lab\n",
    "Site summary,Exported on,Tuesday,Exported by,Works lab",
    "Report,Serial,1234,Rate,10",
    "Report,Time,noon,Lab,North,Operator,Shift,Late",
    "TOA5,Roof,CR300,Std.10,Table",
    "site,lat,lon,height,zone\n1,10.25,-30.55,120,2\n2,11.25,-31.55,140,2",
]


@pytest.mark.parametrize("title", TITLES)
@pytest.mark.parametrize("name", ["Probe Timestamp", "Zeitpunkt", ""])
def test_the_header_is_found_below_any_title(load, title, name):
    pair = load(f"{title}\n{timed(TIMES, name)}", SHUFFLED.iloc[:, ::-1].to_csv(index=False))
    assert_clean(pair)
    assert pair.columns == NAMES


def test_a_table_of_sites_is_told_by_its_numbers(load):
    assert_clean(load(X_CSV, "n,north,east,up\n1,10.25,-30.55,120\n2,11.25,-31.55,140\n" + Y_CSV))


@pytest.mark.parametrize(
    "top",
    [
        "X,CH1,CH2,CH3,CH4\nSecond,Volt,Volt,Volt,Volt",
        "x-axis,1,2,3,4\nsecond,Volt,Volt,Volt,Volt",
        "X,A,B,C,D\n(ms),(V),(V),(mV),(A)\n",
        "X,A,B,C,D\ns,V,V,V,V",
        "X,A,B,C,D\n[µs],[V],[V],[V],[V]",
        "X,A,B,C,D\nTime,Volt,Amp,Watt,Ohm",
        "X,A,B,C,D\nmin,,,,",
        "X,A,B,C,D\nFloat,Float,Float,Float,Float\ns,V,V,V,V",
        "X,A,B,C,D\nStunden,V,V,V,V",
        "X [ms],A,B,C,D",
        "X,CH1,CH2,CH3,CH4,Start,Increment,\nSequence,Volt,Volt,Volt,Volt,-3e-3,5e-6",
    ],
)
def test_a_unit_names_the_time(load, top):
    pair = load(top + "\n" + lines("{t},{0},{1},{2},{3}", X[::-1], STEPS[::-1] * 2 - 6), lines("{0},{1},{2},{3}", Y))
    assert_clean(pair)


def test_units_show_that_the_numbers_above_them_are_names(load):
    assert_clean(load(X_CSV, "1,2,3,4\nVolt,Volt,Volt,Volt\n" + lines(UNNAMED[0], Y)))


def test_of_two_rows_of_names_the_other_files_is_taken(load):
    top = ",Temp,Hi,Low,Out\nTime,Out,Temp,Temp,Hum\n"
    assert_clean(
        load(top + lines("{t},{0},{1},{2},{3}", X), "Temp,Hi,Low,Out\nOut,Temp,Temp,Hum\n" + lines(UNNAMED[0], Y))
    )


STATUS = [
    "Card opened:",
    "Sample rate,10,Hz",
    "$GPTXT,01,01,02,ANTSTATUS=OK*3B",
    "RUN0007.TXT",
    "Card opened:,,,,",
    "RESET,,,",
    "Battery low, going to sleep",
    "Battery,3.7",
    "Battery: 3.7 V",
    "--- restart ---",
    "=====",
    "[WARN] sensor 2 timed out after 500 ms",
    "WiFi connected, IP address: 192.168.1.20",
    "rst:0x1 (POWERON_RESET),boot:0x13 (SPI_FAST_FLASH_BOOT)",
    "one, two, three, four, five, six, seven",
]
TIMED_STATUS = [
    "2024-03-31 12:00:01,Battery low",
    "2024-03-31 12:00:01,Battery low,,,",
    "2024-03-31 12:00:01,Battery,3.7",
    "2024-03-31 12:00:01 Logging resumed",
    "2024-03-31 12:00:01,EVENT,door,open,",
    "2024-03-31",
    "INFO,card,opened,ok,now",
    "Interval,10,min,,",
    ",Alarm,165,,",
    "Subtotal,1,2,3,4",
]


@pytest.mark.parametrize("at", [1, 2, 11, N + 1])
@pytest.mark.parametrize("status", STATUS + TIMED_STATUS)
def test_a_status_line_is_set_aside_with_a_note(load, status, at):
    pair = load(inserted(X_CSV, status, at), inserted(Y_CSV, status, at) if status in STATUS else Y_CSV)
    assert_clean(pair)
    assert sum(f"skipped row {at + 1} " in note for note in pair.notes) == 1 + (status in STATUS)
    assert pair.source_rows.tolist() == list(range(1, N + 1))


@pytest.mark.parametrize("status", ["Card opened", "SD card is ready", "Logging to file number 7 from now on"])
@pytest.mark.parametrize("header", ["", "temp rh pressure wind\n"])
def test_a_status_line_among_columns_of_spaces(load, status, header):
    assert_clean(load(X_CSV, inserted(header + lines("{0} {1} {2} {3}", Y), status, 12)))


@pytest.mark.parametrize("row", ["ERR,50,1010,20", "1,50,1010,open circuit", "ERR,50,1010,", "ERR,,,20", "1,ERR,,"])
@pytest.mark.parametrize("at", [1, 9, N + 1])
def test_a_word_in_a_reading_is_an_error(load, row, at):
    with pytest.raises(ValueError, match=f"row {at + 1}, column .* is not a number"):
        load(X_CSV, inserted(Y_CSV, row, at))
    with pytest.raises(ValueError, match=f"row {at + 1}, column .* is not a number"):
        load(inserted(X_CSV, f"2024-03-31 12:00:01,{row}", at), Y_CSV)


@pytest.mark.parametrize("count", [1, 4])
@pytest.mark.parametrize("limits", ["165,,,", "165,70,1100,30"])
@pytest.mark.parametrize("clock", ["{t:%Y-%m-%dT%H:%M:%S}", "{t.value}"])
def test_settings_below_the_header(load, count, limits, clock):
    names, limits = ",".join(NAMES[:count]), ",".join(limits.split(",")[:count])
    top = f"Timestamp,Event,Detail,{names}\n,Site,Roof,\n,Alarm,Upper,{limits}\n,Alarm,Lower,{limits}\n"
    text = top + lines(clock + ",Reading,," + ",".join(f"{{{j}}}" for j in range(count)), X)
    counted = "".join(f"{n or 'Index'},{line}\n" for n, line in enumerate(text.splitlines()))
    for each in text, counted:
        assert_array_equal(load(each, Y_CSV).x, X[:, :count])


def test_settings_with_a_label_for_their_time(load):
    assert_clean(load(inserted(X_CSV, "Gain,1,1,1,1\nOffset,0,0,0.5,0", 1), Y_CSV))
    assert_clean(load(inserted(timed(STEPS / 2), "Gain,1,1,1,1", 1), Y_CSV))
    top = "Event,Detail,temp,rh,pressure,wind\nSite,Roof,,,,\nAlarm,Upper,165,,,\n"
    assert_clean(load(X_CSV, top + lines("Reading,,{0},{1},{2},{3}", Y)))


def test_settings_with_a_value_in_a_file_without_times(load):
    top = "Index,Event,Detail,temp\n1,Site,Roof,\n2,Alarm,Upper,165\n3,Alarm,Lower,-20\n"
    text = top + lines("{t},Reading,,{0}", Y, STEPS + 4)
    assert_array_equal(load(timed(TIMES), text).y, Y[:, :1])


def test_a_full_row_is_no_reading_where_the_times_leave_no_room(load):
    assert_clean(load(inserted(X_CSV, "Calibration,1,1,1,1", 9), Y_CSV))
    assert_clean(load(timed([*TIMES[:8].astype(str), "no fix", *TIMES[9:].astype(str)]), Y_CSV))


def test_a_message_after_every_reading(load):
    assert_clean(load(X_CSV, lines("{0},{1},{2},{3}\nSent packet 17 OK", Y)))


def test_named_values_in_a_remark_stay_there(load):
    assert_clean(
        load("time,temp,rh,pressure,wind,note\n" + lines("{t},{0},{1},{2},{3},batt: 3.7 V rssi=-70", X), Y_CSV)
    )


def test_readings_without_their_time_stay(load):
    stamps = np.where(STEPS % 3 == 1, TIMES[SHUFFLE].astype(str), "")
    y = SHUFFLED.assign(time=stamps, source=np.where(stamps == "", "none", "gps"))
    assert_clean(load(X_CSV, y.to_csv(index=False)))
    assert_clean(load(timed(["", "", *TIMES[2:-1].astype(str), ""]), Y_CSV))


def long(frame, labels=NAMES, apart="0s", by_quantity=False, **more):
    table = frame.set_axis(labels, axis=1).stack().rename_axis([frame.index.name, "what"]).rename("v").reset_index()
    turn = np.arange(len(table)) % 4
    if frame.index.name:
        table["time"] += pd.Timedelta(apart) * turn
    table = table.iloc[:, 0 if frame.index.name else 1 :].assign(**{k: np.resize(v, 4 * N) for k, v in more.items()})
    return (table.iloc[np.argsort(turn, kind="stable")] if by_quantity else table).to_csv(index=False)


@pytest.mark.parametrize("labels", [NAMES, [1, 2, 3, 4], [0, 1, 2, 3], [101, 102, 205, 206], [0.5, 1, 2, 5]])
@pytest.mark.parametrize("apart", ["0s", "7ms", "2s"])
@pytest.mark.parametrize("by_quantity", [False, True])
def test_long_format_is_found_by_its_structure(load, labels, apart, by_quantity):
    x, y = long(REFERENCE, labels, apart, by_quantity), long(SHUFFLED, labels)
    for pair in load(x, Y_CSV), load(X_CSV, y), load(x, y):
        assert_clean(pair)
        assert_array_equal(pair.times, TIMES)


@pytest.mark.parametrize("quality", [["good", "good", "bad"], [192, 192, 0]])
def test_units_and_quality_of_a_long_file_reach_the_output(load, restored, quality):
    more = {"unit": ["C", "%", "hPa", "m/s"], "q": quality, "site": ["roof"]}
    for x in X_CSV, long(REFERENCE, **more):
        assert_clean(pair := load(x, long(SHUFFLED, **more)))
        table = restored(pair)
        assert (set(table["rh_unit"]), set(table["site"])) == ({"%"}, {"roof"})
        assert table["wind_q"].tolist() == np.resize(quality, 4 * N)[3::4][np.argsort(SHUFFLE)].astype(str).tolist()


def test_a_long_file_may_lose_rows_and_its_errors_name_the_row(load):
    x, y = (text.splitlines() for text in (long(REFERENCE, apart="5ms"), long(SHUFFLED)))
    pair = load(*("\n".join(rows[:10] + rows[11:]) for rows in (x, y)))
    assert [np.argwhere(np.isnan(values)).tolist() for values in (pair.x, pair.y)] == [[[2, 1]]] * 2
    with pytest.raises(ValueError, match="row 11, column 'rh': 'unavailable' is not a number"):
        load(X_CSV, "\n".join([*y[:10], "rh,unavailable", *y[11:]]))


@pytest.mark.parametrize("labels", [NAMES, [1, 2, 3, 4]])
def test_a_label_that_takes_no_turn_is_set_aside(load, labels):
    assert_clean(pair := load(X_CSV, inserted(long(SHUFFLED, labels), "Battery,3.7", 11)))
    assert any("skipped row 12 as unlike the readings" in note for note in pair.notes)


@pytest.mark.parametrize("name", ["batch", "batch_times"])
def test_the_name_of_a_key_is_no_evidence_of_long_format(load, name):
    values = np.random.default_rng(0).normal(size=3 * N).round(3)
    frame = pd.DataFrame({name: np.repeat(7 * np.arange(N), 3), "level": np.tile([1, 2, 3], N), "v": values})
    assert len(load(frame.to_csv(index=False)).x) == 3 * N


def test_a_rare_spelling_is_the_same_quantity(load):
    assert_clean(load(long(REFERENCE).replace("temp", "Temp. ", 1), Y_CSV))
    assert_clean(load(long(REFERENCE, ["T", "t", "p", "w"]), lines(UNNAMED[0], Y)))


def test_channels_come_before_their_units(load):
    assert_clean(load(long(REFERENCE, [1, 2, 3, 4], unit=["V", "V", "mA", "Hz"]), Y_CSV))


def test_two_columns_may_name_the_quantity(load):
    x, y = (long(f, ["in,t", "in,u", "out,t", "out,u"]).replace('"', "") for f in (REFERENCE, SHUFFLED))
    assert_clean(load(x.replace("what", "site,what"), y.replace("what", "site,what")))


def test_a_wide_table_with_a_cycling_column_stays_wide(load):
    x, y = REFERENCE.assign(phase=STEPS % 3), SHUFFLED.assign(phase=SHUFFLE % 3)
    x.index = TIMES[STEPS // 3]
    assert load(x.to_csv(), y.to_csv(index=False)).x.shape == (N, 5)
    assert load(x.to_csv(), y.to_csv(index=False, header=False)).x.shape == (N, 5)


NAMED = [
    "temp:{0},rh:{1},pressure:{2},wind:{3}",
    "temp:{0} rh:{1} pressure:{2} wind:{3}",
    "temp:{0}\trh:{1}\tpressure:{2}\twind:{3}",
    "temp:\t{0}\trh:\t{1}\tpressure:\t{2}\twind:\t{3}",
    "temp:{0},rh:{1},pressure:{2},wind:{3}".replace(":", "\N{FULLWIDTH COLON}").replace(",", "\N{FULLWIDTH COMMA}"),
    "temp={0};rh={1};pressure={2};wind={3};",
    "temp: {0}, rh: {1}, pressure: {2}, wind: {3}",
    "temp = {0} | rh = {1} | pressure = {2} | wind = {3}",
    "temp = {0} rh = {1} pressure = {2} wind = {3}",
    "Temp: {0}°C  RH: {1}%  Pressure: {2}hPa  Wind: {3}m/s",
    "Temp: {0} *C RH: {1} %\tPressure: {2} hPa Wind: {3} m/s",
    "Air temp: {0} C, Rel hum: {1} %, Pressure: {2} hPa, Wind speed: {3} m/s",
    "Air temp: {0} C Rel hum: {1} % Pressure: {2} hPa Wind speed: {3} m/s",
    "INFO temp={0} rh={1} pressure={2} wind={3} state=ok",
    "INFO: temp={0}, rh={1}, pressure={2}, wind={3}",
    "temp={0},rh={1} pressure={2},wind={3}",
    "{{'temp': {0}, 'rh': {1}, 'pressure': {2}, 'wind': {3}}}",
    ">temp:{0}\n>rh:{1}\n>pressure:{2}\n>wind:{3}",
    "temp: {0} C\nrh: {1} %\npressure: {2} hPa\nwind: {3} m/s\n",
]
UNNAMED = [
    "{0},{1},{2},{3}",
    "{0}, {1}, {2}, {3}",
    "{0} {1} {2} {3}",
    "{0}\t{1}\t{2}\t{3}",
    "{0};{1};{2};{3}",
    "({0}, {1}, {2}, {3})",
    "<{0},{1},{2},{3}>",
    "b'{0},{1},{2},{3}\\r\\n'",
    "DATA: {0},{1},{2},{3}",
    "T{0} H{1} P{2} W{3}",
]
STAMPS = [
    "{t:%H:%M:%S}.000 -> ",
    "[{t:%H:%M:%S}] ",
    "[{t:%Y-%m-%d %H:%M:%S}.000]",
    "{t:%H:%M:%S}:000 > ",
    "{t:%Y-%m-%d %H:%M:%S},000 - ",
    "{t:%Y-%m-%dT%H:%M:%S}: ",
    "{t:%H:%M:%S} ",
    "RX {t:%H:%M:%S} -> ",
    "{t:%H:%M:%S} # ",
    "{t:%Y-%m-%d %H:%M:%S}\t",
    "{t:%I:%M:%S %p} | ",
]


@pytest.mark.parametrize("template", NAMED)
def test_names_in_the_cells_name_the_columns(load, template):
    assert_clean(load(lines(template, X), SHUFFLED.iloc[:, ::-1].to_csv(index=False)))
    assert_clean(pair := load(X_CSV, "Sensor test, two of four!\n" + lines(template, Y)))
    assert "wind" in pair.other_columns[3].lower()


@pytest.mark.parametrize("stamp", STAMPS)
def test_a_monitors_clock_is_the_time(load, stamp):
    times = pd.date_range("2024-03-31 10:00", periods=N, freq="2s")
    for template in (NAMED + UNNAMED)[STAMPS.index(stamp) % 3 :: 3]:
        template = "\n".join(stamp + line for line in template.splitlines())
        pair = load(lines(template, X[::-1], times[::-1]), lines(UNNAMED[0], Y))
        assert_clean(pair)
        assert_array_equal(pair.times, times if "%Y" in stamp else 36_000 + 2 * STEPS, template)


@pytest.mark.parametrize("template", UNNAMED)
def test_marks_around_the_values_are_not_data(load, template):
    assert_clean(load(X_CSV, lines(template, Y)))


def test_a_comma_after_a_number_does_not_make_its_point_thousands(load):
    assert load("a 170.818, b 2.022\na 171.500, b 2.105\na 169.250, b 2.310\n").x[0].tolist() == [170.818, 2.022]


@pytest.mark.parametrize("template", ["x:{0} y:{1}", "x={0} y={1}", "x: {0} y: {1}"])
def test_a_short_named_value_is_no_unit_of_the_one_before(load, template):
    assert_array_equal(load(lines(template, X)).x, X[:, :2])


def test_a_boards_own_clock_may_follow_the_monitors(load):
    rows = np.column_stack([X, 1000 * STEPS + SHUFFLE])
    assert_clean(load(lines("{t:%H:%M:%S} -> {4:.0f},{0},{1},{2},{3}", rows), lines(UNNAMED[0], Y)))


def test_a_monitor_stamps_the_header_and_the_messages_too(load):
    text = "09:59:58 -> Starting, please wait\n09:59:59 -> temp,rh,pressure,wind\n"
    text = inserted(text + lines("{t:%H:%M:%S} -> {0},{1},{2},{3}", X), "12:00:00 -> Card opened", 5)
    assert_clean(pair := load(text, SHUFFLED.iloc[:, ::-1].to_csv(index=False)))
    assert (pair.time_columns, pair.columns) == (("time",), NAMES)


def test_named_values_may_be_missing_moved_or_mistyped(load):
    text = lines(NAMED[0], Y)
    assert_array_equal(load(X_CSV, inserted(text, "wind:4,temp:1,pressure:3", 5)).y[5], [1, np.nan, 3, 4])
    assert_clean(load(X_CSV, inserted(text, "Battery: 3.7", 5)))
    assert_clean(load(X_CSV, inserted(text, ".7,rh:50.0,pressure:1010.0,wind:20.0", 0)))
    with pytest.raises(ValueError, match="row 6, column 'rh': 'ovf' is not a number"):
        load(X_CSV, inserted(text, "temp:1,rh:ovf,pressure:3,wind:4", 5))


@pytest.mark.parametrize("label", ["node:{}", "#{}", "Room {}", "S-{}", "v1.{}", "{}th", "http://host/{}"])
def test_a_label_with_a_number_stays_text(load, restored, label):
    labels = [label.format(n % 5 if "v" in label else n) for n in SHUFFLE]
    table = restored(load(X_CSV, SHUFFLED.assign(tag=labels).to_csv(index=False)))
    assert table["tag"].tolist() == [labels[row] for row in np.argsort(SHUFFLE)]


ELAPSED = {
    "seconds": 10 * STEPS,
    "fractions": (5 + STEPS) / 8,
    "jitter": 1000 * STEPS + SHUFFLE,
    "stopwatch": np.array([f"0:{n // 6:02}:{n % 6}0" for n in STEPS]),
    "hours and minutes": np.array([f"{n * 2 // 3:02}:{n * 40 % 60:02}" for n in STEPS]),
}


@pytest.mark.parametrize("times", ELAPSED.values(), ids=ELAPSED)
@pytest.mark.parametrize(
    "rows", [np.roll(STEPS, 12), np.roll(STEPS, 3), np.r_[16:N, 8:16, :8], np.roll(STEPS, 9)[::-1]]
)
def test_parts_of_one_run_are_sorted(load, times, rows):
    assert_clean(load(timed(times[rows], "elapsed", X[rows]), Y_CSV))


def test_parts_of_one_run_are_sorted_under_any_name(load):
    rows = np.roll(STEPS, 9)
    assert_clean(load(timed(10 * rows, "Laufzeit", X[rows]), Y_CSV))
    assert_clean(load(timed(10 * STEPS[::-1], "depth"), Y_CSV))


def test_a_full_turn_of_a_dial_is_not_sorted(load):
    assert_clean(load(timed(np.roll(3600 * STEPS, 12)), Y_CSV))
    with pytest.raises(ValueError, match=r"wraps around or has its parts in the wrong order.*--keep-order"):
        load(timed(np.roll(2.5 * STEPS, 12)))
