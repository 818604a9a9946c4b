"""The plan's days, hour by hour: what the storage does, and how demand is met."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sstplan.arrays import Floats, Ints
from sstplan.planning.plan import Plan, Unit
from sstplan.report.blocks import Block, Chart, Json
from sstplan.report.charts import AMBER, BLUE, GREEN, GREY, INK, RED, SERIES, axis, bars, line, panels, rounded
from sstplan.report.saved import PlanFolder
from sstplan.report.wording import counted, per

MOST_NUMBERS, MOST_DAYS = 700_000, 46
"""For one chart. Beyond it, the smaller units and then some days are left to the CSV files. Of a year, 46 days
are 8 apart, so all weekdays are among them."""
_SOURCES = {
    "generator_mw": ("Generators", "#aab4bf"),
    "renewable_mw": ("Renewables", GREEN),
    "market_mw": ("Imports", SERIES[4]),
    "storage_mw": ("Storage", BLUE),
    "lost_load_mw": ("Lost load", RED),
}


def unit_name(plan: Plan, unit: Unit) -> str:
    return unit.label if len(plan.tables["buses"]) > 1 else unit.label.replace(f" at bus {unit.bus}", "")


@dataclass(frozen=True)
class _Calendar:
    """A saved table runs over futures, years, days and steps, in that order. It may have only some of the days."""

    futures: Sequence[str]
    years: int
    days: Sequence[str]
    steps: int
    planned_days: int

    @classmethod
    def of(cls, table: pd.DataFrame, plan: Plan) -> "_Calendar":
        futures, days = (table[name].unique().tolist() for name in ("future", "day"))
        return cls(futures, table["year"].nunique(), days, table["hour"].nunique(), len(plan.tables["days"]))

    @property
    def step_hours(self) -> float:
        return 24 / self.steps

    def numbers_per_day(self, series: int) -> int:
        return series * len(self.futures) * self.years * (self.steps + 1)

    def days_that_fit(self, series: int) -> Ints:
        most = min(max(MOST_NUMBERS // self.numbers_per_day(series), 1), len(self.days), MOST_DAYS)
        return np.linspace(0, len(self.days) - 1, most).round().astype(int)

    def rows(self, values: Floats | pd.Series, days: Ints) -> Floats:
        """One for each scenario that is shown."""
        shaped = np.asarray(values, dtype=float).reshape(len(self.futures), self.years, len(self.days), self.steps)
        return shaped[:, :, days].reshape(-1, self.steps)

    def selectors(self, days: Ints) -> dict[str, list[str]]:
        years = [str(year + 1) for year in range(self.years)]
        return {"Future": list(self.futures), "Year": years, "Day": [self.days[day] for day in days]}

    def omission(self, days: Ints, file: str) -> str:
        others = f"; {file} has all" * (len(self.days) == self.planned_days)
        return f" {len(days)} of the {self.planned_days} days are shown{others}." * (len(days) < self.planned_days)

    def edges(self) -> Json:
        return {"x0": 0, "dx": self.step_hours}

    def middles(self) -> Json:
        return {"x0": self.step_hours / 2, "dx": self.step_hours, "width": 0.9 * self.step_hours}


def _hours(**more: object) -> Json:
    return axis("Hour of the day", range=[0, 24], dtick=3, showgrid=False, zeroline=False, **more)


def _held(rows: Floats) -> Floats:
    """For a stepped line, whose last value must reach midnight."""
    return np.hstack([rows, rows[:, -1:]])


def _views(*series: list[list[float]]) -> list[list[Json]]:
    return [[{"y": values} for values in scenario] for scenario in zip(*series, strict=True)]


def day_charts(folder: PlanFolder) -> Iterator[Block]:
    plan = folder.plan
    if plan.units:
        yield _storage(plan, _Calendar.of(plan.tables["prices"], plan))
    if not (folder.merchant and plan.units):
        yield _balance(plan, _Calendar.of(plan.tables["system"], plan))


def _dispatch_of(unit: Unit, plan: Plan, calendar: _Calendar) -> pd.DataFrame:
    """Return a unit's powers and stored energy on the calendar's days."""
    own = unit.rows_of(plan.tables["dispatch"])
    return own[["charge_mw", "discharge_mw", "stored_mwh"]][own["day"].isin(calendar.days)]


def _storage(plan: Plan, calendar: _Calendar) -> Chart:
    ranked = sorted(plan.units, key=lambda unit: -unit.energy_mwh)
    room = max(MOST_NUMBERS // (calendar.numbers_per_day(3) * min(len(calendar.days), 12)) - 1, 0)
    groups = {"All units": ranked} if len(ranked) > 1 else {}
    groups |= {unit_name(plan, unit): [unit] for unit in ranked[: room if groups else 1]}
    days, views = calendar.days_that_fit(3 * len(groups)), []
    dispatch = {unit: _dispatch_of(unit, plan, calendar) for unit in ranked}
    capacity = {
        unit: unit.rows_of(plan.tables["capacity"]).set_index("year")["capacity_mwh"].to_dict() for unit in ranked
    }
    linked = plan.details.get("strategy", {}).get("days_linked")
    years = calendar.rows(plan.tables["prices"]["year"], days)[:, 0].astype(int).tolist()
    for units in groups.values():
        sizes, tables = [unit.energy_mwh for unit in units], [dispatch[unit] for unit in units]
        price = np.average(plan.tables["prices"][[f"bus {unit.bus}" for unit in units]], axis=1, weights=sizes)
        power = np.sum([each["discharge_mw"] - each["charge_mw"] for each in tables], axis=0)
        stored = 100 * np.sum([each["stored_mwh"] for each in tables], axis=0) / sum(sizes)
        soc = calendar.rows(stored, days)
        start = soc[:, -1:]
        if linked and len(calendar.days) == calendar.planned_days:
            start = calendar.rows(stored, (days - 1) % len(calendar.days))[:, -1:]
        elif linked:  # The day before is not in the table, so the first step is undone, without its losses.
            start = (soc + calendar.rows(100 * power * calendar.step_hours / sum(sizes), days))[:, :1].clip(0, 100)
        left = [100 * sum(capacity[unit].get(year, 0.0) for unit in units) / sum(sizes) for year in years]
        views += _views(
            rounded(_held(calendar.rows(price, days))),
            rounded(calendar.rows(power, days), 4),
            np.hstack([start, soc]).round(1).tolist(),
            np.repeat(left, 2).reshape(-1, 2).round(1).tolist(),
        )
    traces = [
        line("Price", AMBER, shape="hv", **calendar.edges()),
        bars("Discharge (+) and charge", BLUE, yaxis="y2", **calendar.middles()),
        line(
            "State of charge", GREEN, yaxis="y3", fill="tozeroy", fillcolor="rgba(29,138,107,0.12)", **calendar.edges()
        ),
        line("Capacity that year", GREY, "dash", yaxis="y3", x=[0, 24], hoverinfo="skip"),
    ]
    layout = panels(axis(per("Price", plan.currency, "per MWh")), axis("Power, MW"), axis("Stored, %", range=[0, 104]))
    layout |= {"xaxis": _hours(anchor="y3"), "legend": {"y": 1.06}, **({} if plan.counted else _windows(plan))}
    note = (
        "As planned."
        if plan.counted
        else "The bands are the cycle windows; the strategy limits the energy moved in each."
    )
    note += (
        " The price is what one more MWh is worth at the battery, so a full connection or line, or a demand charge, "
        "moves it away from the market's."
    )
    note += " For all units it is the mean by size." * (len(ranked) > 1)
    if 1 < len(ranked) > room:
        note += f" Only the {counted(room, 'largest unit')} can be shown singly; dispatch.csv has all."
    selectors = {"Unit": list(groups), **calendar.selectors(days)}
    note += calendar.omission(days, "dispatch.csv")
    return Chart("dispatch", "Dispatch and state of charge", traces, layout, note, 540, selectors, views)


def _windows(plan: Plan) -> Json:
    shapes, labels = [], []
    for number, window in enumerate(plan.windows):
        start = window.start % 24
        parts = [(start, min(start + window.hours, 24)), (0, start + window.hours - 24)]
        parts = [(low, high) for low, high in parts if high > low]
        band = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "layer": "below", "line": {"width": 0}}
        shade = ("rgba(132,146,161,0.12)", "rgba(132,146,161,0.02)", "rgba(31,106,165,0.08)")[number % 3]
        shapes += [band | {"x0": low, "x1": high, "fillcolor": shade} for low, high in parts]
        text = f"{window.cycles:g} cycle" + "s" * (window.cycles != 1)
        place = {"y": 1, "yref": "paper", "yanchor": "bottom", "showarrow": False, "font": {"size": 11}}
        low, high = max(parts, key=lambda part: part[1] - part[0])
        labels.append(place | {"x": (low + high) / 2, "text": text})
    return {"shapes": shapes, "annotations": labels}


def _balance(plan: Plan, calendar: _Calendar) -> Chart:
    system = plan.tables["system"]
    system = system.assign(market_mw=system["market_mw"] + system.get("feed_in_mw", 0.0))
    noise = 1e-5 * system[["demand_mw", *_SOURCES]].abs().to_numpy().max()
    keys = [key for key in _SOURCES if system[key].abs().max() > noise]
    days = calendar.days_that_fit(len(keys) + 1)
    traces = [bars(*_SOURCES[key], **calendar.middles()) for key in keys]
    traces.append(line("Demand", INK, shape="hv", **calendar.edges()))
    series = [rounded(calendar.rows(system[key], days), 4) for key in keys]
    views = _views(*series, rounded(_held(calendar.rows(system["demand_mw"], days)), 4))
    layout = {"xaxis": _hours(), "yaxis": axis(per("Power", "MW")), "barmode": "relative", "showlegend": True}
    negative = any(system[key].min() < -noise for key in keys)
    note = "Bars below zero take power, as charging and exports do." * negative + calendar.omission(days, "system.csv")
    return Chart("balance", "How demand is met", traces, layout, note, 320, calendar.selectors(days), views)
