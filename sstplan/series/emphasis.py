"""What each column means to a study, so that representative days are chosen for what matters to it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from sstplan.arrays import Floats


@dataclass(frozen=True, eq=False)
class Emphasis:
    mw_per_unit: Mapping[str, float] = field(default_factory=dict)
    """MW of net load per unit of the column: positive for demand, negative for renewables."""
    prices: tuple[str, ...] = ()
    congestion: Floats | None = None
    """By day, a measure of how far the network is overloaded."""
