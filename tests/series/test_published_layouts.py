"""Layouts and units as they are published. The files are made here, so each expected value is known by construction."""

import gzip
import zipfile
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pytest import approx
from studies import site

import sstplan
from sstplan.series.emphasis import Emphasis


def stamps(start, count, minutes=60):
    return [datetime.fromisoformat(start) + timedelta(minutes=minutes * row) for row in range(count)]


def price_study(folder, heading, currency):
    path = site(folder, {"price": [4, 30]}, currency=currency)
    (folder / "days.csv").write_text(f"hour,{heading}\n0,4\n12,30\n", encoding="utf-8")
    study = sstplan.load_study(path, overrides={"profiles.columns": {"price": heading}})
    return study.profiles.days.columns["price"][0, 1], " ".join(study.warnings)


@pytest.mark.parametrize(
    ("money", "currency", "per_mwh"),
    [
        *(
            (money, "", 300)
            for money in ("snt", "USc", "GBp", "Rappen", "gr", "paise", "ct", "p", "c€", "öre", "Euro cent")
        ),
        *((money, "", 30_000) for money in ("C$", "GBP", "R$", "€", "NOK", "zł", "₹")),
        ("Rp", "IDR", 30_000),
        ("Rp.", "CHF", 300),
        ("XOF", "XOF", 30_000),
    ],
)
def test_known_money_is_converted_without_a_warning(tmp_path, money, currency, per_mwh):
    assert price_study(tmp_path, f"Price ({money}/kWh)", currency) == (approx(per_mwh), "")


@pytest.mark.parametrize("unit", ["fils/kWh", "Rp/kWh", "agorot/kWh", "ct/MWh"])
def test_unknown_money_is_warned_of_by_name(tmp_path, unit):
    warning = price_study(tmp_path, f"Price ({unit})", "")[1]
    assert unit in warning
    assert "100 times out" in warning


@pytest.mark.parametrize("heading", ["Price (ct)", "price_cents", "Price (p/unit)", "Price (EUR/GJ)", "USD per Wh"])
def test_a_price_in_no_known_unit_is_warned_of(tmp_path, heading):
    price, warning = price_study(tmp_path, heading, "")
    assert (price, "not in a known unit of price" in warning) == (30, True)
    assert price_study(tmp_path, "Price (DE/LU)", "") == (30, "")


@pytest.mark.parametrize(
    ("heading", "per_mwh"),
    [("Price (ct)/kWh", 300), ("priceCents per kWh", 300), ("price_per_kwh", 30_000), ("Price (net) EUR/kWh", 30_000)],
)
def test_money_outside_brackets(tmp_path, heading, per_mwh):
    assert price_study(tmp_path, heading, "") == (approx(per_mwh), "")


def test_a_unit_with_spaces_or_in_a_rows_label(read):
    times = stamps("2024-01-01", 24)
    assert read(["time,x [K W]", *(f"{time},1" for time in times)])["unit"] == "kW"
    assert read(["time,x \uff08W\uff09", *(f"{time},1" for time in times)], None)["unit"] == "W"
    rows = [f"{time},{kind} Interval (kWh),1" for time in times for kind in ("Import", "Export")]
    assert read(["time,type,x", *rows], where={"type": "Import Interval (kWh)"})["unit"] == "kWh"


def test_a_sites_demand_without_a_unit_is_warned_of(write, load):
    write(["time,x", *(f"{time},2.7" for time in stamps("2024-01-01", 24))])
    assert "peak at 2.7 MW" in load('file = "series.csv"', "x", emphasis=Emphasis({"x": 1})).warnings[0]
    assert not load('file = "series.csv"\nunit = "kW"', "x", emphasis=Emphasis({"x": 1})).warnings


@pytest.mark.parametrize(
    ("lines", "timezone", "start"),
    [
        (
            ["SETTLEMENTDATE,x", *(f"{t:%Y/%m/%d %H:%M:%S},1" for t in stamps("2023-07-02 00:30", 48, 30))],
            None,
            "07-01T14",
        ),
        (
            ["Source,Time Zone,Local Time Zone", "NSRDB,-6,-5", "Year,Month,Day,Hour,Minute,x"]
            + [f"2023,7,2,{hour},0,1" for hour in range(24)],
            "America/New_York",
            "07-02T06",
        ),
        (
            ["# Units: time in UTC, local_time in Europe/Paris", "time,local_time,x"]
            + [f"{t},{t + timedelta(hours=1)},1" for t in stamps("2023-01-02", 48)],
            "Europe/Paris",
            "01-02T00",
        ),
        (
            ["MTU,x"]
            + [
                f"{t:%d.%m.%Y %H:%M} - {t + timedelta(hours=1):%d.%m.%Y %H:%M} (EET/EEST),1"
                for t in stamps("2023-07-20", 48)
            ],
            None,
            "07-19T21",
        ),
    ],
    ids=["AEMO", "NSRDB", "Renewables.ninja", "ENTSO-E"],
)
def test_a_zone_that_the_file_states_counts(read, lines, timezone, start):
    assert read(lines, timezone=timezone)["start"] == f"2023-{start}:00:00+00:00"


def test_a_loggers_stamps_are_put_on_the_step(read):
    late = np.random.default_rng(0).integers(0, 100, 144).tolist()
    rows = [
        f"{t + timedelta(seconds=s)},{row}"
        for row, (t, s) in enumerate(zip(stamps("2023-05-01", 144, 10), late, strict=True))
    ]
    account = read(["time,x", *rows])
    assert (account["step_minutes"], account["gap_hours"], account["sum"]) == (10, 0, 143 * 72)
    assert any("moved" in note for note in account["notes"])


def test_a_few_stray_seconds_and_a_logger_with_an_extra_row_in_autumn(read):
    rows = [f"{t + timedelta(seconds=45 * (t.hour == 5))},1" for t in stamps("2024-01-01", 24)]
    assert read(["time,x", *rows])["gap_hours"] == 0
    assert (
        read(["time,x", *(f"{t},1" for t in stamps("2024-01-01 00:00:03", 24))])["start"] == "2024-01-01T00:00:00+00:00"
    )
    with pytest.raises(sstplan.InputError, match="in whole minutes"):
        read(["time,x", *(f"{t},1" for t in stamps("2024-01-01", 200, 0.5))])
    clock = [t.replace(tzinfo=UTC).astimezone(ZoneInfo("Europe/Rome")) for t in stamps("2024-10-26 22:00", 100, 15)]
    rows = [f"{t + timedelta(minutes=row % 3):%F %T},1" for row, t in enumerate(clock)]
    account = read(["time,x", *rows[:2], "2024-10-27 00:22:00,3", *rows[2:]], timezone="Europe/Rome")
    assert (account["rows"], account["gap_hours"], account["sum"]) == (100, 0, 101)


def test_spring_with_two_oclock_and_no_three(read):
    rows = [f"{t},{t.hour}" for t in stamps("2024-03-10", 24) if t.hour != 3]
    account = read(["time,x", *rows], timezone="America/Chicago")
    assert (account["rows"], account["gap_hours"], account["sum"]) == (23, 0, 276 - 3)


@pytest.mark.parametrize(("side", "step"), [("start", 5), ("end", 6)])
@pytest.mark.parametrize(("unit", "merged"), [("MW", 3), ("MWh", 6)])
def test_a_row_between_the_steps_joins_its_step(write, load, side, step, unit, merged):
    rows = [f"{t},2" for t in stamps("2024-01-01 01:00" if side == "end" else "2024-01-01", 24)]
    write(["time,x", *rows[:6], f"2024-01-01 0{step}:37,4", *rows[6:]])
    profiles = load(f'file = "series.csv"\nunit = "{unit}"\nstamps_at = "{side}"', "x")
    assert profiles.days.columns["x"].tolist() == [[merged if hour == step else 2 for hour in range(24)]]
    assert any("1 row between the steps, from line 8" in note for note in profiles.notes)


def test_spring_with_the_lost_hour_filled_by_a_mean(read):
    def day(filled):
        own = {1: "0.35", 2: filled, 3: "0.42"}
        return ["time,x", *(f"{t},{own.get(t.hour, 1)}" for t in stamps("2024-03-10", 24))]

    account = read(day("0.39"), timezone="America/Chicago")
    assert (account["rows"], account["sum"]) == (23, 21.77)
    assert "means" in account["warnings"][0]
    with pytest.raises(sstplan.InputError, match="does not exist in America/Chicago"):
        read(day("0.37"), timezone="America/Chicago")


def test_only_exact_repeats_are_dropped(read):
    rows = [f"{t},{t.hour}" for t in stamps("2024-01-01", 24)]
    account = read(["time,x", *rows, *rows[18:]])
    assert (account["rows"], account["sum"]) == (24, 276)
    assert any("left out 6 rows" in note for note in account["notes"])
    with pytest.raises(sstplan.InputError, match="is also on line"):
        read(["time,x", *rows, *rows[18:23], rows[23] + "5"])


@pytest.mark.parametrize(
    ("heading", "unit"),
    [("kWh_{n}", "kWh"), ("HH{n}", "Wh"), ("[{hour:02}:{minute:02}]", "Wh")],
    ids=["kWh_1", "HH1", "clock"],
)
def test_a_row_for_each_day(write, load, heading, unit):
    names = [heading.format(n=n, hour=n // 2, minute=30 * (n % 2)) for n in range(1, 49)]
    rows = [",".join([f"2024-01-{day}", "Wh", *(str(100 * day + n) for n in range(48))]) for day in (14, 15)]
    write([",".join(["Date", "Units", *names]), *rows])
    found = load('file = "series.csv"', "value").all_days.columns["value"]
    assert found == approx((np.array([[1400], [1500]]) + np.arange(48)) * 2 * {"kWh": 1e-3, "Wh": 1e-6}[unit])


def test_nem12_by_channel(read):
    def channel(name, value, flags):
        days = [
            f"300,2024060{day},{','.join([value] * 48)},{flag},,,20240610000000," for day, flag in enumerate(flags, 1)
        ]
        return [f"200,NMI1,E1B1,1,{name},N1,M1,KWH,30,", *days]

    lines = ["100,NEM12,202406100900,A,B", *channel("E1", "0.5", "AAA"), *channel("B1", "0.25", "ANA"), "900"]
    taken, fed = read(lines, "E1"), read(lines, "B1")
    assert (taken["sum"], taken["unit"], taken["start"]) == (72, "kWh", "2024-05-31T14:00:00+00:00")
    assert (fed["sum"], fed["gap_hours"]) == (24, 24)
    assert read(["sep=,", *(line.replace(",", ", ") for line in lines)], "E1")["sum"] == 72


def test_a_row_for_each_series(read):
    lines = ["Market;;;21/06/2024;", "", ";" + ";".join(map(str, range(1, 25))) + ";"]
    lines += [f"{name} (EUR/MWh);" + f"{price};" * 24 for name, price in (("x", "10,5"), ("y", "20,5"))]
    account = read(lines, timezone="Europe/Madrid")
    assert (account["sum"], account["start"]) == (252, "2024-06-20T22:00:00+00:00")
    assert read([line.replace(";", "; ") for line in lines], timezone="Europe/Madrid")["sum"] == 252


def test_a_bare_column_with_a_value_missing(read):
    assert read(["NaN", *["3"] * 8759], None)["blank"] == 1
    assert read(["3"] * 10 + [""] + ["3"] * 8749, None)["gaps"] == [{"start": "2001-01-01T10:00:00+00:00", "hours": 1}]
    with pytest.raises(sstplan.InputError, match="no headings, and its 8,759 rows are not a year"):
        read(["3"] * 8759, None)


def test_spreadsheet_day_numbers_under_a_heading_that_says_neither_date_nor_time(read):
    """Excel's day 45,292 is 1 January 2024."""
    account = read(["Hour Beginning,x", *(f"{45292 + hour / 24:.8f},1" for hour in range(48))])
    assert (account["start"], account["step_minutes"]) == ("2024-01-01T00:00:00+00:00", 60)


def test_archives_of_one_file(read, tmp_path):
    text = "\n".join(["time,x", *(f"{t},2" for t in stamps("2024-01-01", 24))]).encode()
    with zipfile.ZipFile(tmp_path / "one.zip", "w") as archive:
        archive.writestr("folder/data.csv", text)
    assert [read(data)["sum"] for data in (gzip.compress(text), (tmp_path / "one.zip").read_bytes())] == [48, 48]
    with pytest.raises(sstplan.InputError, match="cannot be unpacked"):
        read(gzip.compress(text)[:-12])


def code(time):
    return 10_000 * time.month + 100 * time.day + time.hour


def test_years_without_a_year_are_laid_on_the_prices_by_date(write, load, read):
    year = stamps("2019-01-01", 8760)
    write(['"PVWatts"', "", "Month,Day,Hour,pv", *(f"{t.month},{t.day},{t.hour},{code(t)}" for t in year)], "pv.csv")
    write([str(code(t)) for t in stamps("2019-01-01", 17520, 30)], "load.csv")
    typical = ["time(UTC),sun", *(f"{2005 + 7 * t.month % 11}{t:%m%d:%H%M},{code(t)}" for t in year)]
    write(typical, "tmy.csv")
    write(["time,price", *(f"{t}Z,1" for t in stamps("2023-12-31 23:00", 8784))], "prices.csv")
    toml = 'timezone = "Europe/Berlin"\nfiles = ["pv.csv", "load.csv", "tmy.csv", "prices.csv"]'
    profiles = load(toml, "pv", "value", "sun", "price")
    days = profiles.all_days
    expected = [code(t) - 100 * ((t.month, t.day) == (2, 29)) for t in stamps("2024-01-01", 8784)]
    assert (days.labels[0], len(days.labels)) == ("2024-01-01", 366)
    assert days.columns["pv"].ravel().tolist() == days.columns["value"].ravel().tolist() == expected
    assert days.columns["sun"][[0, 200]][:, [0, 12]].tolist() == [[123123, 10111], [71823, 71911]]  # An hour behind.
    assert sum("no year of its own" in note for note in profiles.notes) == 3
    assert len(load('file = "tmy.csv"\ntimezone = "Europe/Berlin"', "sun").all_days.labels) == 365
    assert read(typical, "sun")["start"] is read(["3"] * 8760, None)["start"] is None
    assert read(["3"] * 8760, None)["sum"] == 26280
    assert read(["3"] * 35040, None)["step_minutes"] == 15


def test_a_study_joins_pvwatts_a_bare_load_and_the_prices_of_2024(write, tmp_path):
    """PVWatts's hourly download, with its row of totals; a load in kW; prices on the clock of Los Angeles."""
    year = stamps("2019-01-01", 8760)
    top = ['"PVWatts: Hourly PV Performance Data"', '"Requested Location","x"', '"DC System Size (kW)","4"', ""]
    names = '"Month","Day","Hour","Beam Irradiance (W/m2)","DC Array Output (W)","AC System Output (W)"'
    rows = [f'"{t.month}","{t.day}","{t.hour}","0","0","{code(t)}"' for t in year]
    write([*top, names, *rows, '"Totals","","","0","0","1"'], "pvwatts.csv")
    write([str(code(t)) for t in year], "load.csv")
    local = [
        t.replace(tzinfo=UTC).astimezone(ZoneInfo("America/Los_Angeles")) for t in stamps("2024-01-01 08:00", 8784)
    ]
    write(["time,price ($/MWh)", *(f"{t:%F %R},{row % 24}" for row, t in enumerate(local))], "prices.csv")
    files = [
        {"file": "pvwatts.csv", "columns": {"pv": "AC System Output (W)"}},
        {"file": "load.csv", "unit": "kW", "columns": {"load": "value"}},
        "prices.csv",
    ]
    plant = {"capacity_mw": 1, "profile": "pv"}
    path = site(tmp_path, {"price": [0, 0]}, demand={"profile": "load"}, renewables=[plant])
    study = sstplan.load_study(path, overrides={"profiles": {"timezone": "America/Los_Angeles", "files": files}})

    days = study.profiles.all_days
    expected = np.array([code(t) - 100 * ((t.month, t.day) == (2, 29)) for t in stamps("2024-01-01", 8784)])
    assert (days.labels[0], days.labels[-1]) == ("2024-01-01", "2024-12-31")
    assert days.columns["pv"].ravel() == approx(expected / 1e6)
    assert days.columns["load"].ravel() == approx(expected / 1e3)
    assert (days.columns["price"] == np.arange(24)).all()
    laid = [note for note in study.notes if "is laid on 2024-01-01 00:00-08:00 to 2025-01-01 00:00-08:00" in note]
    assert sorted("pvwatts.csv" in note for note in laid) == [False, True]
    assert all("weekdays are not matched" in note and "29 February repeats the 28th" in note for note in laid)
    assert any("cut at midnight UTC-08:00, the standard time" in note for note in study.notes)


def test_last_years_meter_keeps_its_weekdays(write, load):
    write(["time,meter", *(f"{t},{100 * t.weekday() + t.hour}" for t in stamps("2023-01-01", 8760))], "meter.csv")
    write(["time,price", *(f"{t},1" for t in stamps("2024-01-01", 8784))], "prices.csv")
    profiles = load('files = ["meter.csv", "prices.csv"]', "meter", "price")
    assert profiles.all_days.columns["meter"].ravel().tolist() == [
        100 * t.weekday() + t.hour for t in stamps("2024-01-01", 8784)
    ]
    assert "moved 52 weeks on" in profiles.warnings[0]
