"""Stamps and clock changes. Files are written from known UTC instants by the standard library, and each row's value is
its position in time, so a row that is lost, repeated or misplaced shows."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from sstplan.errors import InputError
from sstplan.series.dated import dated_layout, read_dated
from sstplan.series.settings import Log, Reading
from sstplan.series.table import read_table

HOUR = timedelta(hours=1)
BERLIN, NEW_YORK = "Europe/Berlin", "America/New_York"
CHANGES = [(BERLIN, "2024-03-30"), (BERLIN, "2024-10-26"), (NEW_YORK, "2024-03-09"), (NEW_YORK, "2024-11-02")]


def starts(zone, first, minutes=60, days=3):
    """Every interval of some local days."""
    begin = datetime.fromisoformat(first).replace(tzinfo=ZoneInfo(zone))
    begin, end = begin.astimezone(UTC), (begin + timedelta(days=days)).astimezone(UTC)
    step = timedelta(minutes=minutes)
    return [(begin + index * step).astimezone(ZoneInfo(zone)) for index in range((end - begin) // step)]


def later(moment, minutes=60):
    return (moment.astimezone(UTC) + timedelta(minutes=minutes)).astimezone(moment.tzinfo)


def period(moment, minutes=60):
    return (moment.astimezone(UTC) - moment.replace(hour=0, minute=0).astimezone(UTC)) // timedelta(minutes=minutes) + 1


@pytest.fixture
def check(write):
    def same(header, form, moments, newest_first=False, **settings):
        lines = [f"{form(moment)},{index}" for index, moment in enumerate(moments)]
        reading = Reading(**{"timezone": str(moments[0].tzinfo)} | settings)
        table = read_table(write([f"{header},x", *(lines[::-1] if newest_first else lines)]), reading, Log())
        file = read_dated(table, dated_layout(table), Log())
        assert (60 * file.timeline.starts).tolist() == [moment.timestamp() for moment in moments]
        assert file.values(table.require("x"), Log()).tolist() == list(range(len(moments)))

    return same


HOURLY = {
    "iso": ("time", lambda t: f"{t:%Y-%m-%d %H:%M:%S}"),
    "offset": ("", lambda t: t.isoformat()),
    "zulu": ("time", lambda t: f"{t.astimezone(UTC):%Y-%m-%dT%H:%M:%S.000Z}"),
    "abbreviation": ("time", lambda t: f"{t:%d %b %Y %H:%M %Z}"),
    "zone column": ("Time Stamp,Time Zone", lambda t: f"{t:%m/%d/%Y %H:%M:%S,%Z}"),
    "utc heading": ("MTU (UTC)", lambda t: f"{t.astimezone(UTC):%d.%m.%Y %H:%M}"),
    "utc and local": ("begin_local,begin_utc", lambda t: f"{t:%F %R},{t.astimezone(UTC):%F %R}"),
    "time and local": ("time,local_time", lambda t: f"{t.astimezone(UTC):%F %R},{t:%F %R}"),
    "utc comment": ("# time in UTC\ntime", lambda t: f"{t.astimezone(UTC):%F %R}"),
    "am pm": ("time", lambda t: f"{t.month}/{t.day}/{t.year} {t:%I:%M:%S %p}".replace(" 0", " ")),
    "words": ("time", lambda t: f'"{t:%a, %B %d, %Y %I %p}"'),
    "short year": ("time", lambda t: f"{t:%d/%m/%y %H:%M}"),
    "bare midnight": ("time", lambda t: f"{t:%F %R}".removesuffix(" 00:00")),
    "compact": ("time", lambda t: f"{t:%Y%m%d:%H%M}"),
    "digits": ("time", lambda t: f"{t:%Y%m%d%H}"),
    "unix": ("timestamp", lambda t: f"{t.timestamp():.0f}"),
    "serial": ("date", lambda t: f"{(t.replace(tzinfo=None) - datetime(1899, 12, 30)) / (24 * HOUR):.6f}"),
    "date and time": ("Date,Heures", lambda t: f"{t:%d/%m/%Y,%H:%M}"),
    "date once": ("date,time", lambda t: f"{t:%F,%R}" if t.hour == 0 else f",{t:%R}"),
    "interval": ("MTU", lambda t: f"{t:%d.%m.%Y %H:%M} - {later(t):%d.%m.%Y %H:%M}"),
    "iso interval": ("time", lambda t: f"{t.isoformat()}/{later(t).isoformat()}"),
    "short interval": ("time", lambda t: f"{t:%F %R}-{t + HOUR:%R}"),
    "hour interval": ("date,hours", lambda t: f"{t:%F,%H} - {t + HOUR:%H}"),
    "from and to": ("date,to,from", lambda t: f"{t:%F},{later(t):%R},{t:%R}"),
    "published": ("publishTime,startTime", lambda t: f"{later(t, 125):%F %R},{t:%F %R}"),
    "true ends": ("Interval End", lambda t: f"{later(t):%F %R}"),
    "hour ending": ("time", lambda t: f"{t:%m/%d/%Y} {t.hour + 1:02}:00{' DST' if t.fold else ''}"),
    "closing 00:00": ("date,time", lambda t: f"{t:%F},{t + HOUR:%R}"),
    "hour numbers": ("Delivery Date,Hour Ending", lambda t: f"{t:%m/%d/%Y},{t.hour + 1}"),
    "hour 25 in place": ("date,HE", lambda t: f"{t:%F},{25 if t.fold else t.hour + 1}"),
    "hours from 0": ("date,hour", lambda t: f"{t:%Y%m%d},{t.hour}"),
    "elapsed hours": ("Year,Month,Day,Period", lambda t: f"{t.year},{t.month},{t.day},{period(t)}"),
}
QUARTERS = {
    "stamps": ("time", lambda t: f"{t:%d.%m.%Y %H:%M}"),
    "settlement": ("SETTLEMENT_DATE,SETTLEMENT_PERIOD", lambda t: f"{t:%d-%b-%y},{period(t, 15)}"),
    "parts": ("Year,Month,Day,Hour,Minute", lambda t: f"{t:%Y,%m,%d,%H,%M}"),
    "hour and interval": ("date,DeliveryHour,DeliveryInterval", lambda t: f"{t:%F},{t.hour + 1},{t.minute // 15 + 1}"),
    "market ends": ("SETTLEMENTDATE", lambda t: f"{later(t, 15):%Y/%m/%d %H:%M:%S}"),
    "dotted times": ("date,time", lambda t: f"{t:%F,%H.%M}"),
    "fractions of a day": ("date,time", lambda t: f"{t:%F},{t.hour / 24 + t.minute / 1440}"),
    "last minute": ("DATE,START TIME,END TIME", lambda t: f"{t:%F,%R},{later(t, 14):%R}"),
    "unmarked ends": ("time", lambda t: f"{later(t, 15):%F %R}"),
    "interval": ("MTU", lambda t: f"{t:%d/%m/%Y %T (%Z)} - {later(t, 15):%d/%m/%Y %T (%Z)}"),
}


@pytest.mark.parametrize(("zone", "first"), CHANGES)
@pytest.mark.parametrize("form", HOURLY)
def test_hourly_forms_through_clock_changes(check, form, zone, first):
    check(*HOURLY[form], starts(zone, first))


@pytest.mark.parametrize(("zone", "first"), CHANGES[:2])
@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("form", QUARTERS)
def test_quarter_hourly_forms_in_either_order(check, form, newest_first, zone, first):
    check(*QUARTERS[form], starts(zone, first, 15), newest_first)


@pytest.mark.parametrize("seed", range(12))
def test_random_zones_and_steps(check, seed):
    random = np.random.default_rng(seed)
    zone, first = [
        ("Australia/Lord_Howe", "2024-04-05"),
        ("America/Santiago", "2024-09-06"),
        ("America/Havana", "2024-11-01"),
        ("Asia/Kathmandu", "2023-12-30"),
    ][seed % 4]
    moments = starts(zone, first, int(random.choice([5, 15, 30])), days=4)
    check(*HOURLY["iso"], moments[random.integers(2, 20) :], newest_first=bool(random.integers(2)))


def test_a_heading_in_cet_overrules_another_zone(check):
    check("MTU (CET/CEST)", HOURLY["iso"][1], starts(BERLIN, "2024-10-26"), timezone="UTC")


def test_sources_with_a_clock_of_their_own(check):
    check(*QUARTERS["market ends"], starts("Australia/Brisbane", "2024-01-10", 15), timezone="Australia/Sydney")
    check("Radiation database:\tERA5\ntime", HOURLY["compact"][1], starts("UTC", "2020-06-01"), timezone=BERLIN)


def every_hour(day, value=lambda hour: hour + 1):
    return ["time,x", *(f"{day} {hour:02}:00,{value(hour)}" for hour in range(24))]


@pytest.mark.parametrize("filler", ["", "0", "2", "4"])
def test_the_skipped_hour_blank_or_copied_is_not_counted(read, filler):
    account = read(every_hour("2024-03-31", lambda hour: filler if hour == 2 else hour + 1), timezone=BERLIN)
    assert (account["rows"], account["sum"], account["gap_hours"]) == (23, 300 - 3, 0)


def test_a_value_in_the_skipped_hour_shows_a_wrong_zone(read):
    with pytest.raises(InputError, match=r"line 4.*does not exist in Europe/Berlin.*fixed offset"):
        read(every_hour("2024-03-31", lambda hour: hour**3), timezone=BERLIN)
    assert read(every_hour("2024-03-31"), timezone="UTC+1")["start"] == "2024-03-30T23:00:00+00:00"


def test_the_repeated_hour_absent_is_a_gap(read):
    account = read(every_hour("2024-10-27"), timezone=BERLIN)
    assert account["gaps"] == [{"start": "2024-10-27T01:00:00+00:00", "hours": 1}]


def test_a_repeated_hour_needs_the_zone(read):
    with pytest.raises(InputError, match=r"line 5.*also on line 4.*`timezone`"):
        read(["time,x", *(f"{t:%F %R},1" for t in starts(BERLIN, "2024-10-27"))])
    with pytest.raises(InputError, match=r"past the end of its day.*`timezone`"):
        read(["date,period,x", *(f"{t:%F},{period(t)},1" for t in starts(BERLIN, "2024-10-27"))])


def test_day_and_month_order(read):
    with pytest.raises(InputError, match=r"2024-02-01 or 2024-01-02.*`date_order`"):
        read(every_hour("01/02/2024"))
    assert read(every_hour("01/02/2024"), date_order="mdy")["start"].startswith("2024-01-02")
    assert read(every_hour("01/02/2024") + every_hour("02/02/2024")[1:])["start"].startswith("2024-02-01")
    assert read(every_hour("01/02/2024") + every_hour("01/03/2024")[1:])["start"].startswith("2024-01-02")


def test_dates_swapped_by_a_spreadsheet_are_not_sorted(read):
    days = ["2024-11-01", "2024-12-01", "2024-01-13", "2024-01-14"]
    with pytest.raises(InputError, match="day and month were swapped"):
        read(["time,x", *(line for day in days for line in every_hour(day)[1:])])


def test_shuffled_rows_are_sorted(read):
    header, *lines = every_hour("2024-05-01")
    account = read([header, *np.random.default_rng(0).permutation(lines)])
    assert (account["start"], account["gap_hours"]) == ("2024-05-01T00:00:00+00:00", 0)


def test_hours_from_one_to_midnight_may_need_the_setting(read):
    lines = ["time,x", *(f"{later(t):%F %R},1" for t in starts(BERLIN, "2024-01-10"))]
    with pytest.raises(InputError, match="`stamps_at`"):
        read(lines, timezone=BERLIN)
    assert read(lines, stamps_at="end")["start"] == "2024-01-10T00:00:00+00:00"
    assert read(lines, stamps_at="start")["start"] == "2024-01-10T01:00:00+00:00"


def test_one_row_per_zone_needs_where(read):
    zones = (("North", 1), ("South", 2))
    lines = ["time,Name,x", *(f"2024-05-01 {hour:02}:00,{name},{x}" for hour in range(24) for name, x in zones)]
    with pytest.raises(InputError, match=r'where = \{ "Name" = "North" \}'):
        read(lines)
    assert read(lines, where={"name": "south"})["sum"] == 48


@pytest.mark.parametrize(
    ("stamp", "message"),
    [
        ("2024-05-01 05:20", "line 7.*falls between"),
        ("2024-05-01 25:00", "line 7.*not a date or a time"),
        ("2024-05-32 05:00", "line 7.*not a date"),
        ("2024-05-01 05:00 XYZ", "line 7.*not a date"),
        ("", "line 7.*not a date"),
        ("2024-05-01 04:00", "also on line 6"),
        ("2124-05-01 05:00", "limit of 30 years"),
    ],
)
def test_one_bad_stamp(read, stamp, message):
    lines = every_hour("2024-05-01")
    lines[6] = f"{stamp},6"
    with pytest.raises(InputError, match=message):
        read(lines)


def test_a_row_for_each_day_and_a_column_for_each_time(write, load):
    days = [f"M1,2024-05-0{day + 1},276," + ",".join(str(24 * day + hour) for hour in range(24)) for day in range(2)]
    write(["meter,date,total," + ",".join(f"{hour:02}:00" for hour in range(1, 25)), *days])
    assert load('file = "series.csv"', "value").days.columns["value"].ravel().tolist() == list(range(48))


def test_a_change_of_step_needs_stated_intervals(read, write, load):
    rows = [(t, step) for day, step in (("2024-05-01", 60), ("2024-05-02", 15)) for t in starts("UTC", day, step, 1)]
    with pytest.raises(InputError, match="Split the file"):
        read(["time,x", *(f"{t:%F %R},1" for t, _ in rows)])
    write(["time,x [MWh]", *(f"{t:%F %R} - {later(t, step):%F %R},1" for t, step in rows)])
    assert load('file = "series.csv"', "x").days.columns["x"].tolist() == [[1] * 96, [4] * 96]
