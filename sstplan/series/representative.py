"""Choosing a few real, weighted days to stand for many, and measuring what that loses."""

import heapq
from typing import TypedDict

import numpy as np

from sstplan.arrays import Floats, Ints
from sstplan.series.days import Days
from sstplan.series.emphasis import Emphasis
from sstplan.series.settings import Log, count

NET_LOAD = "net load"
_CENTRAL_SHARE = 0.5
_WARN_ABOVE = 0.1


class Measure(TypedDict):
    full: float
    representative: float
    error: float | None
    """The difference as a fraction of `full`; None where that is 0."""


class Reduction(TypedDict):
    series: str
    energy: Measure
    """The mean daily sum of value times hours: MWh per day for a series in MW."""
    peak: Measure
    spread: Measure
    """The mean of each day's highest less its lowest value."""


def represent(
    days: Days, number: int, emphasis: Emphasis, log: Log, extremes: bool = False
) -> tuple[Days, list[Reduction]]:
    """Exactly `number` of the equally weighted `days`, the peak day among them, each weighted by its cluster.

    With `extremes`, up to a third of them are days that drive cost, and stand only for themselves.
    """
    net = _net_load(days, emphasis)
    leading = {} if net is None else {NET_LOAD: net}
    leading |= {name: days.columns[name] for name in emphasis.prices if name in days.columns}
    leading = leading or dict(days.columns)
    features = _features(days, emphasis, net)
    everyone = np.arange(len(days.labels))
    if number > 1 and leading:
        reasons = _extreme_days(leading, emphasis, max(number // 3, 1) if extremes else 1)
        rest = np.delete(everyone, list(reasons))
        clusters = [
            *np.array([list(reasons)]).T,
            *(rest[members] for members in _cluster(features[rest], number - len(reasons))),
        ]
        kept = ", among them " + "; ".join(f"{days.labels[day]}, which has the {why}" for day, why in reasons.items())
    else:
        clusters, kept = _cluster(features, number), ""
        if leading:
            log.warn("One representative day cannot be both typical and the peak day; it is a typical one.")
    chosen = _choose(clusters, features, list(leading.values()))
    order = np.argsort(chosen)
    chosen, weights = chosen[order], np.array([days.weights[members].sum() for members in clusters])[order]
    log.note(f"Chose {count(number, 'representative day')} out of {len(everyone):,}{kept}.")

    measured = [*([] if net is None else [(NET_LOAD, net)]), *days.columns.items()]
    records = [_compare(name, values, chosen, weights) for name, values in measured]
    for record in records:
        if record["series"] in leading:
            _warn_of_error(record, leading[record["series"]], log)
    return days.take(chosen, weights), records


def _extreme_days(leading: dict[str, Floats], emphasis: Emphasis, most: int) -> dict[int, str]:
    scores = [
        (f"peak of {name if name == NET_LOAD else repr(name)}", values.max(axis=1)) for name, values in leading.items()
    ]
    if emphasis.congestion is not None and emphasis.congestion.any():
        scores.insert(2, ("most congestion", emphasis.congestion))
    if min(emphasis.mw_per_unit.values(), default=0) < 0 and NET_LOAD in leading:
        scores.insert(2, ("greatest surplus", -leading[NET_LOAD].min(axis=1)))
    reasons: dict[int, str] = {}
    for why, score in scores:
        if len(reasons) < most and (not reasons or np.ptp(score) > 0):
            reasons.setdefault(int(score.argmax()), why)
    return reasons


def _net_load(days: Days, emphasis: Emphasis) -> Floats | None:
    parts = [mw * days.columns[name] for name, mw in emphasis.mw_per_unit.items() if mw and name in days.columns]
    return sum(parts[1:], parts[0]) if parts else None


def _features(days: Days, emphasis: Emphasis, net: Floats | None) -> Floats:
    """Series of shape (day, step, series), scaled so that distances between days reflect what matters.

    Net load and each price count alike. The parts of net load together count as much, each by its swing in MW. Any
    other column counts a quarter as much.
    """
    parts = {name: mw * days.columns[name] for name, mw in emphasis.mw_per_unit.items() if name in days.columns}
    swing = np.sqrt(sum(values.var() for values in parts.values()))
    scaled = [(values, swing) for values in parts.values()] + ([] if net is None else [(net, net.std())])
    for name, values in days.columns.items():
        if name in emphasis.prices or name not in parts:
            scaled.append((values, values.std() * (1 if name in emphasis.prices else 4)))
    varying = [
        (values - values.min()) / scale for values, scale in scaled if np.ptp(values) > 1e-9 * np.abs(values).max()
    ]
    return np.stack(varying, axis=-1) if varying else np.zeros((len(days.labels), days.steps, 1))


def _cluster(features: Floats, number: int) -> list[Ints]:
    """The days of each of `number` clusters, by Ward's method, which involves no chance."""
    everyone = np.arange(len(features))
    if number in (1, len(features)) or not np.ptp(features, axis=0).any():
        return np.array_split(everyone, number)

    from scipy.cluster.hierarchy import linkage, to_tree

    # Later merges have higher numbers, and are undone first. `_choose` depends on the order that the heap leaves.
    root = to_tree(linkage(features.reshape(len(features), -1), "ward"))
    heap = [(-root.id, root)]
    while len(heap) < number:
        latest = heap[0][1]
        heapq.heappush(heap, (-latest.left.id, latest.left))
        heapq.heappushpop(heap, (-latest.right.id, latest.right))
    return [np.sort(node.pre_order()) for _, node in heap]


def _choose(clusters: list[Ints], features: Floats, leading: list[Floats]) -> Ints:
    """One real day from each cluster.

    The most central day of a cluster is smoother than most. So, starting from those, days are exchanged for others in
    the central half of their cluster while that brings energy and daily spread closer to the full series.
    """
    candidates = []
    for members in clusters:
        distances = ((features[members] - features[members].mean(axis=0)) ** 2).sum(axis=(1, 2))
        nearest = np.argsort(distances.round(9), kind="stable")
        candidates.append(members[nearest[: int(np.ceil(_CENTRAL_SHARE * len(members)))]])
    chosen = np.array([members[0] for members in candidates])
    totals = [features.mean(axis=1)]
    for values in leading:
        spread = np.ptp(values, axis=1)
        if spread.any():
            totals.append(np.column_stack([values.mean(axis=1) / values.std(), spread / spread.mean()]))
    excess = np.hstack(totals)
    excess -= excess.mean(axis=0)
    shares = np.array([len(members) for members in clusters]) / len(features)
    improved = True
    while improved:
        improved = False
        for cluster, members in enumerate(candidates):
            error = shares @ excess[chosen]
            errors = ((error + shares[cluster] * (excess[members] - excess[chosen[cluster]])) ** 2).sum(axis=1)
            if errors.min() < 0.9 * (error**2).sum() - 1e-6:
                chosen[cluster], improved = members[errors.round(12).argmin()], True
    return chosen


def _compare(name: str, values: Floats, chosen: Ints, weights: Floats) -> Reduction:
    energy, spread = 24 * values.mean(axis=1), np.ptp(values, axis=1)
    return Reduction(
        series=name,
        energy=_measure(energy.mean(), np.average(energy[chosen], weights=weights)),
        peak=_measure(values.max(), values[chosen].max()),
        spread=_measure(spread.mean(), np.average(spread[chosen], weights=weights)),
    )


def _measure(full: float, reduced: float) -> Measure:
    error = float((reduced - full) / abs(full)) if full else None
    return Measure(full=float(full), representative=float(reduced), error=error)


def _warn_of_error(record: Reduction, values: Floats, log: Log) -> None:
    """Energy is judged against the size of the values, since net load may average nearly zero."""
    sizes = {"energy": 24 * np.abs(values).mean(), "daily spread": record["spread"]["full"]}
    for (what, size), measure in zip(sizes.items(), (record["energy"], record["spread"]), strict=True):
        if abs(measure["representative"] - measure["full"]) > _WARN_ABOVE * size:
            log.warn(
                f"The representative days give {measure['representative']:.4g} for the mean {what} of "
                f"{record['series']}, against {measure['full']:.4g} over all days. Raise `representative_days`."
            )
