"""The schedule of a dispatch over time, a period at once."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sstplan.arrays import Floats
from sstplan.report.blocks import Chart, Json
from sstplan.report.charts import AMBER, BLUE, GREEN, INK, RED, SERIES, axis, line, panels, rounded
from sstplan.report.days import MOST_NUMBERS
from sstplan.report.wording import per

MOST_STEPS_AT_ONCE = 2200
MOST_HOURS_AT_ONCE = 7 * 24


@dataclass(frozen=True)
class _Timeline:
    steps: int
    step_hours: float
    start: pd.Timestamp | None

    @property
    def length(self) -> int:
        """The steps of a period: all, or those of a week or a day."""
        if self.steps <= MOST_STEPS_AT_ONCE and self.steps * self.step_hours <= 2 * MOST_HOURS_AT_ONCE:
            return self.steps
        week = round(MOST_HOURS_AT_ONCE / self.step_hours)
        return week if week <= MOST_STEPS_AT_ONCE else round(24 / self.step_hours)

    def moment(self, step: int) -> str | float:
        """Dates keep the offset of the start, so that a change of clocks does not fold the axis."""
        hours = step * self.step_hours
        return hours if self.start is None else f"{self.start + pd.Timedelta(hours=hours).round('s'):%Y-%m-%d %H:%M}"

    def axis(self, anchor: str) -> Json:
        if self.start is None:
            hours = self.length * self.step_hours
            ticks = {"dtick": 24 if hours > 48 else 3 if hours <= 24 else 6} if hours > 12 else {}
            return axis("Hours from the start", anchor=anchor, zeroline=False, **ticks)
        return axis(f"Time, {self.start.tzname()}" if self.start.tzinfo else "Time", anchor=anchor, type="date")

    def chart(
        self,
        name: str,
        title: str,
        traces: Sequence[Json],
        axes: Sequence[Json],
        cases: Mapping[str, Sequence[Floats]],
        chooser: str = "Case",
    ) -> Chart:
        """Each case has a series for each trace, with a value for each edge of a step."""
        starts = range(0, self.steps, self.length)
        room = max(MOST_NUMBERS // (len(cases) * len(traces) * (self.length + 1)), 1)
        shown = starts[:: -(-len(starts) // room)]
        spacing = self.step_hours * (1 if self.start is None else 3.6e6)
        views = [
            [
                {"x0": self.moment(first), "dx": spacing, "y": rounded(values[first : first + self.length + 1], 4)}
                for values in series
            ]
            for series in cases.values()
            for first in shown
        ]
        periods = [
            f"From hour {first * self.step_hours:g}" if self.start is None else f"From {self.moment(first)}"
            for first in shown
        ]
        layout = panels(*axes) | {"xaxis": self.axis("y" + str(len(axes)) * (len(axes) > 1)), "showlegend": True}
        note = f"{len(shown)} of the {len(starts)} periods are shown; the CSV files have all." * (
            len(shown) < len(starts)
        )
        selectors = {chooser: list(cases), "Period": periods}
        return Chart(name, title, traces, layout, note, 160 + 130 * len(axes), selectors, views)


def _held(values: pd.Series) -> Floats:
    return np.append(values.to_numpy(dtype=float), values.iloc[-1])


def schedule_charts(facts: Json, tables: Mapping[str, pd.DataFrame]) -> Iterator[Chart]:
    horizon = facts["horizon"]
    start = None if horizon["start"] is None else pd.Timestamp(horizon["start"])
    timeline = _Timeline(horizon["steps"], horizon["step_minutes"] / 60, start)
    yield _batteries(timeline, tables["schedule"], tables.get("site"), facts["currency"])
    if "site" in tables:
        yield from _site(timeline, tables["site"])
    if "demand" in tables:
        yield _network(timeline, tables["demand"], tables["schedule"])
    if "simulation" in tables:
        yield _simulation(timeline, tables["simulation"], {each["name"]: each for each in facts["batteries"]})


def _batteries(timeline: _Timeline, schedule: pd.DataFrame, site: pd.DataFrame | None, currency: str) -> Chart:
    cases = {
        name: [_held(rows["power_mw"]), 100 * np.append(rows["soc_start"].iloc[0], rows["soc_end"])]
        for name, rows in schedule.groupby("battery", sort=False)
    }
    axes = [axis("Power, MW"), axis("Stored, %", range=[0, 104])]
    traces = [
        line("Discharge (+) and charge", BLUE, shape="hv", fill="tozeroy"),
        line("State of charge", GREEN, yaxis="y2", fill="tozeroy", fillcolor="rgba(29,138,107,0.12)"),
    ]
    if site is not None:
        axes.append(axis(per("Price", currency, "per MWh")))
        traces.append(line("Buying price", AMBER, shape="hv", yaxis="y3"))
        cases = {name: [*series, _held(site["price"])] for name, series in cases.items()}
    return timeline.chart("dispatch", "Power and state of charge", traces, axes, cases, "Battery")


def _site(timeline: _Timeline, site: pd.DataFrame) -> Iterator[Chart]:
    series = {
        ("Import (+) and export", BLUE): site["import_mw"] - site["export_mw"],
        ("Load", INK): site["load_mw"],
        ("Production", GREEN): site["production_mw"],
        ("Curtailed", RED): site["curtailed_mw"],
    }
    noise = 1e-5 * max(values.abs().max() for values in series.values())
    if len(series := {style: values for style, values in series.items() if values.abs().max() > noise}) > 1:
        traces = [line(*style, shape="hv") for style in series]
        yield timeline.chart(
            "site", "The site's connection", traces, [axis("MW")], {"": list(map(_held, series.values()))}
        )


def _network(timeline: _Timeline, demand: pd.DataFrame, schedule: pd.DataFrame) -> Chart:
    total, storage = demand.groupby("step").sum(numeric_only=True), schedule.groupby("step")["power_mw"].sum()
    traces = [line("Demand", INK, shape="hv"), line("Demand less storage", BLUE, shape="hv")]
    series = [_held(total["demand_mw"]), _held(total["demand_mw"] - storage)]
    if total["lost_load_mw"].max() > 1e-5 * total["demand_mw"].max():
        traces.append(line("Lost load", RED, shape="hv"))
        series.append(_held(total["lost_load_mw"]))
    return timeline.chart("balance", "Demand in the network", traces, [axis("MW")], {"": series})


def _simulation(timeline: _Timeline, simulation: pd.DataFrame, batteries: Mapping[str, Json]) -> Chart:
    cases = {
        model + f", {name}" * (len(batteries) > 1): [
            100 * np.append(batteries[name]["initial_soc"], rows[f"{side}_soc_end"])
            for side in ("planned", "delivered")
        ]
        for (model, name), rows in simulation.groupby(["model", "battery"], sort=False)
    }
    traces = [line("As scheduled", SERIES[4]), line("As simulated", INK, "dot")]
    title = "State of charge, scheduled and simulated"
    return timeline.chart("simulation", title, traces, [axis("Stored, %")], cases, "Model")
