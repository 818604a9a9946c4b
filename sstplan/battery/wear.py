"""The wear of a real trace: its cycles by rainflow counting (ASTM E1049-85), and its calendar ageing."""

from dataclasses import dataclass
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

    def fade(self, technology: Technology) -> float:
        return float(self.number @ technology.cycle_fade(self.depth))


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
        trace = [*self.points, *piece.tolist()]
        found = list(rainflow.extract_cycles(trace))
        halves = [(depth, start, end) for depth, _, number, start, end in found if number == 0.5]
        # The ranges of the half cycles grow and then shrink. Those before the last of the widest are final.
        widest = max(range(len(halves)), key=lambda row: (halves[row][0], row), default=0)
        kept = [trace[start] for _, start, _ in halves[widest:]] + trace[-1:]
        earlier = np.abs(np.diff(self.points))
        depth = np.concatenate([[each[0] for each in found], earlier])
        number = np.concatenate([[each[2] for each in found], np.full(len(earlier), -0.5)])
        return Cycles(depth, number), Residue(tuple(kept))


def calendar_fade(technology: Technology, day: Floats) -> float:
    """Of one day with these states of charge."""
    return technology.idle_fade(float(day.mean()))
