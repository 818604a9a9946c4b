"""Ways to treat ageing in planning, all judged by the same replay. Five are after Table V of Sayfutdinov et al."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from sstplan.assessment.alternatives.variants import plan_with_progress
from sstplan.assessment.replay.record import Replay
from sstplan.assessment.replay.run import Replayer, Show
from sstplan.battery.strategy import Window
from sstplan.battery.strategy_grid import MOST_CYCLES
from sstplan.battery.technology import Technology
from sstplan.errors import InputError
from sstplan.files import csv_parts, json_text
from sstplan.planning.options import Options
from sstplan.planning.plan import Plan, refuse_overwriting_inputs
from sstplan.saving import write_together
from sstplan.study.planning.basis import with_limits
from sstplan.study.planning.study import Study

COMPARE_FORMAT = 1
LABELS = {
    "no_storage": "No storage",
    "no_degradation": "No degradation",
    "linear": "Linear in throughput",
    "end_of_life": "Used up to end of life",
    "full": "Full method",
    "yearly": "Yearly limits",
}
WITH_STRATEGY = ("end_of_life", "full", "yearly")
THROUGHPUT_LEVELS = 100


@dataclass(frozen=True, eq=False)
class Comparison:
    """Each approach's plan and its replay, by the keys of `compare.json`."""

    name: str
    currency: str
    fingerprint: str
    plans: Mapping[str, Plan] = field(repr=False)
    replays: Mapping[str, Replay] = field(repr=False)
    warnings: tuple[str, ...]
    own: str = "full"
    """The approach that the study itself asks for."""

    @property
    def approaches(self) -> list[dict[str, Any]]:
        return [self._describe(key, self.plans[key], self.replays[key]) for key in self.plans]

    def _describe(self, key: str, plan: Plan, replay: Replay) -> dict[str, Any]:
        sizes = ("bus", "technology", "energy_mwh", "power_mw", "build_year")
        wear = ("planned_remaining_capacity", "remaining_capacity", "retired_on_day")
        return {
            "approach": key,
            "label": LABELS[key],
            "status": plan.status,
            "gap": plan.gap,
            "planned_cost": plan.cost,
            "planned_benefit": plan.benefit,
            "cost": replay.cost,
            "benefit": replay.benefit,
            "npv": replay.details["finance"]["npv"],
            "shortfall": self.replays[self.own].benefit - replay.benefit,
            "units": [
                {name: getattr(unit, name) for name in sizes}
                | {name: getattr(unit, name) if key in WITH_STRATEGY else None for name in ("soc", "dod")}
                | {name: getattr(worn, name) for name in wear}
                for unit, worn in zip(plan.units, replay.units, strict=True)
            ],
        }

    @property
    def table(self) -> pd.DataFrame:
        rows = self.approaches
        for row in rows:
            units = row.pop("units")
            row |= {
                "technologies": " ".join(sorted({unit["technology"] for unit in units})),
                "buses": " ".join(map(str, sorted({unit["bus"] for unit in units}))),
                **{key: math.fsum(unit[key] for unit in units) for key in ("energy_mwh", "power_mw")},
                **{
                    key: min((unit[key] for unit in units if unit[key] is not None), default=None)
                    for key in ("remaining_capacity", "retired_on_day")
                },
            }
        return pd.DataFrame(rows).astype({"remaining_capacity": float, "retired_on_day": "Int64"})

    def save(self, folder: str | PathLike[str]) -> None:
        """Write `compare.csv` and `compare.json`. If that fails, the folder stays as it was."""
        keys = ("name", "currency", "fingerprint", "own", "approaches", "warnings")
        result = {"format": COMPARE_FORMAT, "kind": "compare", **{key: getattr(self, key) for key in keys}}
        contents = {"compare.csv": csv_parts(self.table), "compare.json": json_text(result)}
        refuse_overwriting_inputs(Path(folder), contents, self.replays[self.own].input_files)
        write_together(Path(folder), contents)


def compare_approaches(study: Study, options: Options, show: Show) -> Comparison:
    if not study.candidates:
        raise InputError(f"{study.source}: storage: there are no candidates to compare. List technologies and buses.")
    replayer, options = Replayer(study, options), replace(options, margins=False)
    plans, replays = {}, {}
    for key, variant in variants(study).items():
        tell = partial(lambda label, text: show(f"{label}: {text}"), LABELS[key])
        plans[key], interrupted = plan_with_progress(variant, options, tell)
        if interrupted:
            raise KeyboardInterrupt
        replays[key] = replayer.replay(plans[key], tell)
    own = "yearly" if study.yearly else "full"
    warnings = (*_warnings(plans, replays, own, options.gap), *plans[own].warnings)
    return Comparison(study.name, study.currency, study.fingerprint, plans, replays, warnings, own)


def variants(study: Study) -> dict[str, Study]:
    """The study as each approach sees it. Monthly bills need linked days, which only the last has."""
    yearly = study if study.yearly else replace(with_limits(replace(study, windows=()), True), levels=None)
    if study.billed_by_month:
        return {"no_storage": study.without_storage(), "yearly": yearly}
    daily = with_limits(study, False)
    unworn = daily.with_technologies(lambda each: replace(each, cycle=(0.0, 0.0), idle=(0.0, 0.0, 0.0)))
    linear = daily.with_technologies(
        lambda each: replace(each, cycle=(0.0, each.cycle_fade(1.0)), idle=(0.0, 0.0, 0.0))
    )
    cycles = _most_daily_cycles(list(linear.technologies.values()), study.life.checked_days()[-1])
    return {
        "no_storage": daily.without_storage(),
        "no_degradation": replace(unworn, windows=(Window(0, 24, MOST_CYCLES),), levels=1),
        "linear": replace(linear, windows=(Window(0, 24, cycles),), levels=THROUGHPUT_LEVELS),
        "end_of_life": replace(daily, life=replace(study.life, used_up=True)),
        "full": daily,
        "yearly": yearly,
    }


def _most_daily_cycles(technologies: Sequence[Technology], days: float) -> float:
    """That any technology can afford. With a linear curve, a window's depth is just a share of this throughput."""
    wear = [((1 - each.end_of_life) ** (1 / each.cycle_exponent), each.cycle_wear(1.0) * days) for each in technologies]
    return max(min(room / fade, MOST_CYCLES) if fade > 0 else MOST_CYCLES for room, fade in wear) or 1.0


def _warnings(plans: Mapping[str, Plan], replays: Mapping[str, Replay], own: str, gap: float) -> Iterator[str]:
    for key, plan in plans.items():
        if plan.status != "optimal" and key != own:
            yield f"{LABELS[key]}: its search stopped short of the gap ({plan.status}), so a better plan may exist."
    full = replays[own].benefit
    for key, replay in replays.items():
        if replay.benefit > full + 2 * gap * abs(full) + replay.rounding:
            early = ", although it has a unit that retires early" * bool(replay.retired)
            other = "the full method" if own == "full" else LABELS[own].lower()
            yield f"{LABELS[key]} replays better than {other}{early}."
    yield from (f"{LABELS[own]}, replayed: {warning}" for warning in replays[own].warnings)
