"""Bad studies, maps and curves are refused with the place and the cause; other spellings read the same."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from operation.cases import AUXILIARIES, CELL, MAP, battery, efficiency, write_csv

from sstplan.errors import InputError
from sstplan.operation.api import load_battery, load_dispatch


def edited(tmp_path, source, line, text):
    lines = Path(source["file"]).read_text().splitlines()
    lines[line - 1 : line] = [] if text is None else [text]
    (tmp_path / "data.csv").write_text("\n".join(lines))
    return {"file": str(tmp_path / "data.csv")}


@pytest.mark.parametrize(
    ("line", "text", "words"),
    [
        (12, "15,0.18,0.1628", "line 12: soc is 15"),
        (12, "0.15,0.18,0.19", "line 12: .* efficiency above 1"),
        (12, "0.15,0.18,-0.16", "line 12: .* both positive"),
        (12, "0.15,0.18,", "line 12, column 'ac_power': the value is missing"),
        (12, "0.15,0.18,high", "line 12, column 'ac_power': 'high' is not a number"),
        (12, "0.15,0.09,0.0826", "line 12: soc 0.15 and dc_power 0.09 are on an earlier row"),
        (12, "0.15,0.19,0.1628", "line 12: dc_power 0.19 has no row for soc 0"),
        (12, "0.15,0.18,0.05", "line 12: ac_power is 0.05, which is no more"),
        (12, "0.15,180,162", "line 12: .* share of the rated power"),
        (12, None, "dc_power 0.18 has no row for soc 0.15"),
        (1, "soc,dc_power [kW],ac_power", "'kW' is not a unit for this"),
        (1, "soc,dc_powr,ac_power", "no column 'dc_power'"),
    ],
)
def test_a_malformed_map_is_refused_by_row(tmp_path, line, text, words):
    with pytest.raises(InputError, match=words):
        load_battery(battery({"performance_map": edited(tmp_path, MAP, line, text)}))


@pytest.mark.parametrize(
    ("line", "text", "words"),
    [
        (9, "50,20.0,-3.8", "line 9: the voltage is -3.8"),
        (9, "50,20.0,3.1", "line 9: 3.1 V at 20 Ah is below"),
        (9, "50,20.0,38.1", "line 10: .* on line 9"),
        (9, "12,20.0,3.8", "line 9: a current of 12 A is on no curve"),
        (9, "50,,3.8", "line 9, column 'charge_ah': the value is missing"),
    ],
)
def test_a_malformed_curve_is_refused_by_row(tmp_path, line, text, words):
    with pytest.raises(InputError, match=words):
        load_battery(battery({"cell_curves": edited(tmp_path, CELL, line, text)}, initial_soc=0.5))


def test_curves_with_the_wrong_sign_are_refused_and_other_units_converted(tmp_path):
    amps, charge, volts = np.loadtxt(CELL["file"], delimiter=",", skiprows=1).T

    def cell(columns):
        return load_battery(
            battery({"cell_curves": {"file": write_csv(tmp_path / "c.csv", columns)}}, initial_soc=0.5)
        ).model

    with pytest.raises(InputError, match="positive when charging"):
        cell({"current_a": -amps, "charge_ah": charge, "voltage_v": volts})
    milli = cell({"Current (mA)": 1000 * amps[::-1], "Charge [mAh]": 1000 * charge[::-1], "Voltage [V]": volts[::-1]})
    assert (milli.capacity_ah, *milli.current_range) == pytest.approx((50, -1, 2))


def test_a_map_may_give_its_own_charging_rows(tmp_path):
    rows = [(soc, ac, ac * (0.8 if ac < 0 else 1.1)) for soc in (0, 1) for ac in (-1, -0.5, 0, 0.5, 1)]
    file = write_csv(tmp_path / "m.csv", dict(zip(("soc", "ac_power", "dc_power"), np.array(rows).T, strict=True)))
    model = load_battery(battery({"performance_map": {"file": file}})).model
    assert model.drain(np.array([-0.7, 0.7]), np.array([0.3, 0.3])) == pytest.approx([-0.56, 0.77])


@pytest.mark.parametrize(
    ("efficiencies", "words"),
    [
        ([0.9, 95, 0.96], "line 3: the efficiency is 95"),
        ([0.9, 0.2, 0.96], "line 4: .* no more input"),
        ([0.9, 0.55, 0.96], "line .: near this row"),
    ],
)
def test_a_malformed_converter_curve_is_refused_by_row(tmp_path, efficiencies, words):
    file = write_csv(tmp_path / "c.csv", {"power": [0.1, 0.5, 1], "efficiency": efficiencies})
    with pytest.raises(InputError, match=words):
        load_battery(battery(converter={"file": file}))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (battery({"monomial": {"c": 0.1, "a": 2, "b": 1.5, "e": -1}}), "not convex. Keep b at or below a - 1 = 1"),
        (
            battery({"monomial": {"c": 0.1, "a": 2, "charge": {"a": 1, "b": 0.1, "e": -1}}}),
            r"monomial\.charge: .*convex",
        ),
        (battery({"monomial": {"c": 0.1, "a": 2, "b": 1, "e": 0.5}}), "below 0 or above 1"),
        (battery({"monomial": {"c": 0.1, "a": 2, "b": 1}}), r"monomial\.e: this key is required"),
        (battery({"monomial": {"c": 0.1, "a": 0.5}}), "at least 1"),
        (battery(efficiency(92)), "write 0.92 for 92 %"),
        (battery({"quadratc": {"rho": 1}}), "Did you mean 'quadratic'"),
        (battery({"quadratic": {"rho": 1}, "circuit": {}}), "quadratic, circuit are all given"),
        ({"energy_mwh": 1, "power_mw": 1}, "no model is given"),
        ({"energy_mwh": 1, **efficiency()}, "power_mw: this key is required"),
        (battery(initial_soc=50), "initial_soc: 50 must be a fraction"),
        (battery(final_soc="cyclical"), 'or "free" or "cyclic"'),
        (battery(initial_soc="free"), "first charge for nothing"),
        (battery(min_soc=0.1), "initial_soc: 0 is outside"),
        (battery(bus=1), "a site has no buses"),
        (battery({"self_discharge": {"rate_per_hour": 2}}), "more than it holds"),
        (battery({"cell_curves": CELL | {"min_voltage": 3.4}}), "at initial_soc = 0 the cell rests at 3.2"),
        (battery({"performance_map": MAP}, converter={}), "includes the converter"),
        (battery({"performance_map": MAP | {"auxiliaries": AUXILIARIES, "temperature_c": 45}}), "45 °C is outside"),
        (
            battery({"performance_map": MAP | {"capability": [{"soc": [0, 0.5]}, {"soc": [0.4, 1]}]}}),
            r"capability\[2\]",
        ),
    ],
)
def test_a_wrong_battery_is_refused(load, keys, words):
    with pytest.raises(InputError, match=words):
        load({"price": [1, 2]}, keys)


@pytest.mark.parametrize(
    ("site", "words"),
    [
        ({"sell_price": 1.5}, "above price in step 1"),
        ({"load": "lode"}, "site.load: there is no column 'lode'"),
        ({"trading_minutes": 90}, "not a whole number of steps"),
        ({"peak_period": "month"}, "no dates"),
        ({"production_side": "dc"}, r"\[battery.converter\]"),
    ],
)
def test_a_wrong_site_is_refused(load, site, words):
    with pytest.raises(InputError, match=words):
        load({"price": [1, 2]}, battery(), site=site)


@pytest.mark.parametrize(
    ("series", "keys", "minutes", "prices"),
    [
        ({"price": [1, 2, 3]}, {"step_minutes": 6}, 6, [1, 2, 3]),
        ({"price [EUR/kWh]": [0.5, 0.25]}, {"step_minutes": 60}, 60, [500, 250]),
        ({"hour": [0, 0.5, 1], "price": [1, 2, 3]}, {}, 30, [1, 2, 3]),
        ({"hour": [0, 1], "price": [1, 2]}, {"step_minutes": 30}, 30, [1, 1, 2, 2]),
        ({"day": ["a", "a", "b", "b"], "hour": [0, 12, 0, 12], "price": [1, 2, 3, 4]}, {}, 720, [1, 2, 3, 4]),
        ({"time": [f"2024-05-01 10:{m}" for m in (15, 30, 45)], "price": [1, 3, 9]}, {"step_minutes": 30}, 30, [2]),
    ],
)
def test_series_of_any_length_are_read(tmp_path, series, keys, minutes, prices):
    profiles = {"file": write_csv(tmp_path / "s.csv", series), **keys}
    span = load_dispatch({"profiles": profiles, "site": {"price": "price"}, "battery": battery()}).span
    assert (span.step_minutes, span.columns["price"].tolist()) == (minutes, prices)


def test_undated_rows_need_a_step(load):
    with pytest.raises(InputError, match="Set `step_minutes`"):
        load({"price": [1, 2]}, battery(), None)


def test_an_empty_line_in_a_single_undated_column_is_not_skipped(tmp_path):
    (tmp_path / "s.csv").write_text("price\n1\n\n3\n4\n")
    profiles = {"file": str(tmp_path / "s.csv"), "step_minutes": 60}
    with pytest.raises(InputError, match="line 4: the line above has no value"):
        load_dispatch({"profiles": profiles, "site": {"price": "price"}, "battery": battery()})


def test_a_year_without_a_year_a_range_of_dates_and_a_frame(tmp_path):
    """The sun's value is its day of the month, and the price is its hour."""
    year, hours = (pd.date_range(f"{each}-01-01", periods=8760, freq="h") for each in (2019, 2023))
    sun = write_csv(tmp_path / "pv.csv", {"Month": year.month, "Day": year.day, "Hour": year.hour, "sun": year.day})
    prices, days = (
        pd.DataFrame({"time": hours, "price": hours.hour}),
        {"first_day": "2023-05-07", "last_day": "2023-05-08"},
    )
    study = {"site": {"price": "price", "load": "sun"}, "battery": battery()}
    span = load_dispatch(study | {"profiles": {"files": [sun, write_csv(tmp_path / "p.csv", prices)], **days}}).span
    assert (span.when(0), span.columns["sun"].tolist()) == ("at 2023-05-07 00:00", [7] * 24 + [8] * 24)
    framed = load_dispatch(study | {"profiles": days}, profiles=prices.assign(sun=1))
    assert (framed.span.columns["price"].tolist(), framed.files) == (2 * list(range(24)), {})
