"""How a study was read, in words and small tables."""

from dataclasses import replace

import numpy as np

from sstplan.battery.strategy import WHOLE_DAY
from sstplan.errors import listing
from sstplan.grid.summary import summarise
from sstplan.planning.aggregation.counted_wear import with_first_guess
from sstplan.planning.estimate import describe_effort
from sstplan.planning.model.problem import Problem
from sstplan.planning.model.system import System, peak_demand_mw
from sstplan.planning.subproblem.diagnosis import refuse_empty_ranges
from sstplan.study.planning.scenarios import Scenarios
from sstplan.study.planning.study import Study

MOST_ROWS = 12

Table = tuple[tuple[str, ...], list[tuple[object, ...]]]


def _capacity_by_kind(scenarios: Scenarios, kinds: np.ndarray) -> list[float]:
    upper = scenarios.output_range_mw()[1]
    return [float(upper[:, :, kinds == kind].sum(axis=2).max()) for kind in dict.fromkeys(kinds)]


def overview(study: Study) -> tuple[dict[str, str], list[Table]]:
    """Builds the problem without solving it, so it raises `InputError` for all that can be known by then."""
    scenarios, days, counts = Scenarios.of(study), study.profiles.days, summarise(study.network)
    system = System(scenarios)  # Its arrays by step are never built.
    refuse_empty_ranges(system)
    problem = Problem(
        system, with_first_guess(study) if study.counted else replace(study, windows=study.windows or WHOLE_DAY)
    )
    strategies = {
        each.technology.name: len(problem.grid(row)) for row, each in reversed(list(enumerate(problem.candidates)))
    }
    first, last = (
        [scenarios.take(rows) for rows in scenarios.years() if scenarios.year[rows[0]] == year]
        for year in (0, study.life.years - 1)
    )
    peak = [max(map(peak_demand_mw, futures)) for futures in (first, last)]
    kinds = np.array([each.kind for each in study.supplies])
    capacity = np.max([_capacity_by_kind(each, kinds) for each in first], axis=0)
    supply = [f"{kind}s up to {mw:,.6g} MW" for kind, mw in zip(dict.fromkeys(kinds), capacity, strict=True)]
    limits = {
        key: value
        for key, value in study.given.get("storage", {}).items()
        if key not in ("buses", "technologies", "life_years")
    }
    windows = listing(study.windows, 24)
    weighted = listing(f"{label} (weight {weight:g})" for label, weight in zip(days.labels, days.weights, strict=True))
    joining = "linked in order" if study.linked else "each ending as it starts"
    in_order = f"all {len(days.labels)}, {joining}"
    every = len(study.profiles.all_days.labels)
    few = f", on {len(days.labels)} representative days of {every}" * (len(days.labels) < every)
    listed = in_order if study.profiles.dated and not few else weighted
    facts = {
        "Network": f"{study.network.source}; "
        + ", ".join(f"{key.replace('_', ' ')} {counts[key]}" for key in ("buses", "branches", "dc_lines", "islands")),
        "Demand": f"peak {peak[0]:,.6g} MW in the first year and {peak[1]:,.6g} MW in the last{few}",
        "Supply": ", ".join(supply).replace("up to inf MW", "without limit") + few,
        "Days": f"{listed}; steps of {60 * days.step_hours:g} minutes",
        "Scenarios": (
            f"{len(scenarios)}, over {study.life.years} years and the futures: "
            f"{listing(each.name for each in study.futures)}"
        ),
        "Candidates": f"{len(study.candidates)}, at bus {listing(study.limits.sites)}" if study.candidates else "none",
        "Limits": ", ".join(
            f"{key} {len(value) if isinstance(value, list) else value}" for key, value in limits.items()
        )
        or "none",
        "Strategy": f"{'yearly' if study.yearly else 'daily'} limits; "
        + (
            f"windows {windows}"
            if windows
            else "wear from rainflow counts"
            if study.yearly
            else "windows to be derived from the baseline prices"
        ),
        "Estimate": describe_effort(study),
    }
    technologies: list[tuple[object, ...]] = [
        (
            name,
            f"{each.energy_cost_per_kwh:g}",
            f"{each.power_cost_per_kw:g}",
            f"{each.efficiency:.4g}",
            f"{each.efficiency**2:.4g}",
            f"{each.end_of_life:g}",
            strategies.get(name, 0) if study.windows else "-",
            f"{' and '.join(each.built_in)} of {each.origin}" if each.built_in else "none",
            "given" if each.fixed_om_per_year(1, 1) or each.variable_om_per_mwh else "zero",
        )
        for name, each in study.technologies.items()
    ]
    series: list[tuple[object, ...]] = [
        (
            name,
            *(
                f"{figure:.6g}"
                for figure in (values.min(), np.average(values.mean(axis=1), weights=days.weights), values.max())
            ),
        )
        for name, values in days.columns.items()
    ]
    if len(series) > MOST_ROWS:
        series[MOST_ROWS:] = [(f"and {len(series) - MOST_ROWS} more", "", "", "")]
    tables: list[Table] = [
        (
            (
                "Technology",
                "Per kWh",
                "Per kW",
                "Each way",
                "Round trip",
                "End of life",
                "Strategies",
                "Inherited",
                "O&M",
            ),
            technologies,
        ),
        ((f"Column{few}", "Least", "Mean", "Greatest"), series),
    ]
    return facts, [table for table in tables if table[1]]
