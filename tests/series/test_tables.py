"""Files as people save them. Expected values are the numbers written into each file."""

from datetime import datetime, time, timedelta

import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sstplan.errors import InputError
from sstplan.grid.formats import is_network_file
from sstplan.series import rows

DAY = ["hour,x", *(f"{hour},{hour}.5" for hour in range(24))]
TOTAL = 288


def column(*cells, separator=";"):
    return [f"hour{separator}x", *(f"{hour}{separator}{cells[hour % len(cells)]}" for hour in range(24))]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, ending):
    text = ending.join(DAY).replace("x", "Wärme €")
    assert read(text.encode(encoding), "wärme€")["sum"] == TOTAL


@pytest.mark.parametrize("separator", ["\t", ";", "|", ", ", "   "])
def test_separators(read, separator):
    assert read([line.replace(",", separator) for line in DAY])["sum"] == TOTAL


@pytest.mark.parametrize(
    "lines",
    [
        ["Demand, as exported", "", *DAY],
        ["Site,North", "Latitude,51.5", *DAY],
        ["sep=,", *DAY],
        ['# a "comment,"with a quote', *DAY[:9], "# another", *DAY[9:]],
        ["# " + DAY[0], *DAY[1:]],
        [DAY[0], "h,MW", *DAY[1:]],
        [DAY[0], ",-", *DAY[1:]],
        [*DAY[:5], "", ",", *DAY[5:], "", "Source: a meter", "24 rows"],
        [*DAY[:13], *DAY[:1], *DAY[13:]],
        [line + ",," for line in DAY],
        ["," + line for line in DAY],
        ["x", *(f"{hour},5" for hour in range(24))],
    ],
)
def test_what_surrounds_the_table(read, lines):
    assert read(lines)["sum"] == TOTAL


def test_a_column_named_after_its_unit_is_not_a_row_of_units(read):
    assert read(["Site,North", "hour,kWh", *DAY[1:]], "kwh")["unit"] == "kWh"


def test_a_row_of_totals_is_left_out_with_a_warning(read):
    account = read([*DAY, "Total,288"])
    assert account["sum"] == TOTAL
    assert "line 26" in account["warnings"][0]


@pytest.mark.parametrize(
    ("cells", "mean"),
    [
        (["1.234,5"], 1234.5),
        (["1,234.5"], 1234.5),
        (["1 234,5"], 1234.5),
        (["1'234.5"], 1234.5),
        (["1.234.567"], 1234567),
        (["\u22121,5E+01"], -15),
        (["0.250"], 0.25),
        (["1.234", "0,5"], 617.25),
        (["1.234", "0.5"], 0.867),
    ],
)
def test_number_forms(read, cells, mean):
    assert read(column(*cells))["sum"] == pytest.approx(24 * mean)


def test_an_ambiguous_number_needs_the_setting(read):
    with pytest.raises(InputError, match=r"line 2, column 'x'.*1\.234 or 1234.*decimal_mark"):
        read(column("1.234", "987"))
    with pytest.raises(InputError, match="decimal_mark"):
        read(column('"1,234"', separator=","))
    assert read(column("1.234"), decimal_mark=",")["max"] == 1234
    assert read(column("1.234", separator=","))["max"] == 1.234


def test_another_column_settles_the_decimal_mark(read):
    assert read(["hour;y;x", *(f"{hour};0,5;1.234" for hour in range(24))])["max"] == 1234


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (column("1,5", "1.5"), "decimal comma, but"),
        (column("1", "12 kW"), "line 3, column 'x': '12 kW' is not a number"),
        (column("1", "inf"), "not a number"),
        (column("1", "1e999"), "over the limit"),
        (column("1", "n/a"), "line 3, column 'x': the value is missing"),
        ([*DAY[:4], "3,3,5", *DAY[5:]], "line 5: 3 cells under 2 names"),
        (["hour,x,y", "0,1,1", "6,1", "12,1,1", "18,1,1"], "line 3: 2 cells under 3 names"),
        ([*DAY[:4], '3,"3.5', *DAY[5:]], "line 5: a quote"),
        ([DAY[0], "zero,0.5", *DAY[2:]], "line 2, column 'hour'"),
        ([DAY[0], "zero,0.5", "one,1.5", *DAY[3:]], "line 2, column 'hour'"),
        (["hour,x,x", "0,1,2"], "could be"),
        (DAY[1:], "row of column names"),
        (DAY[:1], "row of column names"),
        (b"", "empty"),
        (b"<html></html>", "HTML"),
        (b"\xd0\xcf\x11\xe0", "Save it as .xlsx"),
        (b"PK\x03\x04 cut short", "cannot be read"),
    ],
)
def test_refusals_name_the_cause(read, lines, message):
    with pytest.raises(InputError, match=message):
        read(lines)


def test_the_row_limit(read, monkeypatch):
    monkeypatch.setattr(rows, "MAX_ROWS", 10)
    with pytest.raises(InputError, match="over the limit"):
        read(DAY)


def workbook(tmp_path, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["About this file"])
    for title, lines in sheets.items():
        sheet = book.create_sheet(title)
        for line in lines:
            sheet.append(line)
    book.save(tmp_path / "book.xlsx")
    return (tmp_path / "book.xlsx").read_bytes()


def test_workbook_with_drifting_stamps_and_a_title(read, tmp_path):
    lines = [[None, datetime(2024, 5, 1) + timedelta(hours=hour, milliseconds=-4), 1.234] for hour in range(24)]
    account = read(workbook(tmp_path, data=[["Meter 7"], [], [None, "time", "x"], *lines]))
    assert (account["start"], account["rows"], account["max"]) == ("2024-05-01T00:00:00+00:00", 24, 1.234)


def test_workbook_with_dates_and_times_to_24_00(read, tmp_path):
    lines = [[datetime(2024, 5, 1), time(hour) if hour < 24 else timedelta(days=1), "1,5"] for hour in range(1, 25)]
    account = read(workbook(tmp_path, data=[["date", "time", "x"], *lines]))
    assert (account["start"], account["sum"]) == ("2024-05-01T00:00:00+00:00", 36)


def test_a_workbook_with_buses_is_a_network(tmp_path):
    for title, expected in (("bus", True), ("bus demand", False)):
        workbook(tmp_path, **{title: []})
        assert is_network_file(tmp_path / "book.xlsx") is expected


def test_several_sheets_need_the_setting(read, tmp_path):
    book = workbook(tmp_path, **{name: [["x"], *[[value]] * 24] for name, value in (("North", 1), ("South", 2))})
    with pytest.raises(InputError, match=r"North, South.*`sheet`"):
        read(book)
    assert read(book, sheet="south")["sum"] == 48


@settings(max_examples=150, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.data())
def test_damage_gives_a_result_or_a_message(read, data):
    header, form = data.draw(
        st.sampled_from(
            [
                ("day,weight,hour,x", "a,2,{0},1.5"),
                ("time;x", "27.10.2024 {0:02}:00;1,5"),
                ("date,period,x", "2024-05-01,{0},1"),
                ("time,x", "2024-05-01T{0:02}:00+02:00,1"),
            ]
        )
    )
    text = "\n".join([header, *(form.format(hour) for hour in range(24))])
    for _ in range(data.draw(st.integers(1, 3))):
        at, length = data.draw(st.integers(0, len(text))), data.draw(st.sampled_from([0, 1, 5, 500]))
        text = text[:at] + data.draw(st.text('09,;.:-"# \nexİ٣', max_size=4)) + text[at + length :]
    try:
        assert read(text.encode(), None, timezone="Europe/Berlin")["rows"] > 0
    except InputError as error:
        assert "series.csv" in str(error)
