"""A network's own snapshots as a study's profiles."""

from dataclasses import replace

import numpy as np

from sstplan.grid.network import Snapshots
from sstplan.series.days import Days
from sstplan.series.emphasis import Emphasis
from sstplan.series.settings import Log, count
from sstplan.study.context import Context
from sstplan.study.profiles import Profiles


def with_snapshots(snapshots: Snapshots, others: Profiles | None, context: Context) -> Profiles:
    """`others` are the study's own series, if it has any. They must cover the same days."""
    days = _days(snapshots, context)
    if others is None:
        dated = days.summer_time is not None
        return Profiles(days, days, dated, (), Emphasis(), Log())
    own = others.all_days
    dates_differ = others.dated and days.summer_time is not None and own.labels != days.labels
    if (len(own.labels), own.steps) != (len(days.labels), days.steps) or dates_differ:
        mine, its = (f"{count(len(e.labels), 'day')} of {e.steps} steps from {e.labels[0]}" for e in (own, days))
        raise context.error("profiles", f"these are {mine}, but the network's snapshots are {its}. Make them agree.")
    joined = replace(own, weights=days.weights, columns={**days.columns, **own.columns})
    return replace(others, days=joined, all_days=joined)


def _days(snapshots: Snapshots, context: Context) -> Days:
    stamps, total, source = snapshots.stamps, len(snapshots.hours), context.network.source
    hours = 24.0 if total == 1 else float(snapshots.hours[0])
    if stamps is not None and total > 1:
        hours = float(np.diff(stamps).min() / np.timedelta64(1, "h"))
        if not np.allclose(snapshots.hours, hours):
            context.warnings.append(f"{source}: snapshots last {hours:g} h by their dates, whatever their weightings.")
    steps = round(24 / hours) if hours > 0 else 0
    whole = steps and np.isclose(steps * hours, 24) and not total % steps
    labels = tuple(str(number + 1) for number in range(total // max(steps, 1)))
    if whole and stamps is not None and total > 1:
        by_day = stamps.reshape(-1, steps)
        dates = by_day[:, :1].astype("datetime64[D]")
        whole = np.allclose((by_day - dates) / np.timedelta64(1, "h"), hours * np.arange(steps))
        labels = tuple(map(str, dates.ravel()))
    elif whole:
        whole = np.ptp(snapshots.hours) == 0
    weights = snapshots.weights.reshape(-1, steps) if whole else None
    if weights is None or np.ptp(weights, axis=1).any() or weights.min() <= 0:
        raise context.error(
            "network",
            f"the {total} snapshots of {source} are not whole days of even steps from midnight, with one positive "
            "weight for each day. Select such days with set_snapshots in PyPSA, and save the network again.",
        )
    days = Days(
        labels, weights[:, 0] / weights.min(), steps, {k: v.reshape(-1, steps) for k, v in snapshots.columns.items()}
    )
    in_order = stamps is not None and len(labels) > 1 and np.ptp(np.diff(stamps)) == np.timedelta64(0)
    if in_order and not np.ptp(weights):
        context.notes.append(f"The snapshots give {count(len(labels), 'day')} in order, taken as local time.")
        return replace(days, summer_time=np.zeros(weights.shape, dtype=np.intp))
    context.notes.append(f"The snapshots give {count(len(labels), 'day')} of {steps} steps, each taken to repeat.")
    return days
