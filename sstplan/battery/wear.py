"""The wear of a real trace: its cycles by rainflow counting (ASTM E1049-85), and its calendar ageing."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import repeat
from typing import NamedTuple

import numpy as np
import rainflow

from sstplan.arrays import Floats
from sstplan.battery.technology import Technology


class Cycles(NamedTuple):
    depth: Floats
    number: Floats
    """1 for a full cycle and 0.5 for a half; negative where a half cycle that was counted earlier is taken back."""

    @property
    def equivalent(self) -> float:
        """In cycles of full depth."""
        return float(self.number @ self.depth)

    def wear(self, technology: Technology) -> float:
        return float(self.number @ technology.cycle_wear(self.depth))

    @classmethod
    def joined(cls, parts: Iterable["Cycles"], weights: Iterable[float] = repeat(1.0)) -> "Cycles":
        weighed = [(each.depth, weight * each.number) for each, weight in zip(parts, weights, strict=False)]
        return cls(*map(np.concatenate, zip((np.zeros(0), np.zeros(0)), *weighed, strict=True)))


def count_cycles(trace: Floats) -> Cycles:
    return Residue().extended(trace)[0]


def count_repeating(trace: Floats) -> Cycles:
    """The cycles of one period of a trace that repeats for ever, wherever the period is taken to start."""
    from_peak = np.roll(trace, -int(trace.argmax()))
    return count_cycles(np.append(from_peak, from_peak[0]))


@dataclass(frozen=True)
class Residue:
    """The reversals of a trace that later points can still pair with. With it, a trace is counted in pieces."""

    points: tuple[float, ...] = ()

    def extended(self, piece: Floats) -> tuple[Cycles, "Residue"]:
        """What the piece adds to the count of the whole trace, and the residue after it."""
        trace = [*self.points, *_turns(piece).tolist()]
        found = list(rainflow.extract_cycles(trace))
        halves = [(depth, start, end) for depth, _, number, start, end in found if number == 0.5]
        # The ranges of the half cycles grow and then shrink. Those before the last of the widest are final.
        widest = max(range(len(halves)), key=lambda row: (halves[row][0], row), default=0)
        kept = [trace[start] for _, start, _ in halves[widest:]] + trace[-1:]
        earlier = np.abs(np.diff(self.points))
        depth = np.concatenate([[each[0] for each in found], earlier])
        number = np.concatenate([[each[2] for each in found], np.full(len(earlier), -0.5)])
        return Cycles(depth, number), Residue(tuple(kept))


def _turns(trace: Floats) -> Floats:
    """Without the points that lie between their neighbours, which count for nothing."""
    change = np.diff(trace)
    return trace[np.concatenate([[True], change[1:] * change[:-1] <= 0, [True]])] if len(trace) > 2 else trace


def calendar_wear(technology: Technology, days: Floats) -> Floats:
    """Of each day, from its states of charge."""
    return technology.idle_wear(days.mean(axis=-1))


def activation_cycles(throughput: Floats) -> Cycles:
    """What reserves put through the cells in each step leaves no mark on the trace. It counts as one small cycle."""
    depth = throughput[throughput > 0] / 2
    return Cycles(depth, np.ones(len(depth)))
