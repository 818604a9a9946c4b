"""The network as the DC model sees it, whatever file it came from.

Elements refer to buses by the identifiers of the user's file. Each has a `label` that finds it in that file, such as
"branch 7 (4-5)" or "trafo 2".
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from sstplan.arrays import Floats

BusId = int | str
"""A number, or in a PyPSA network a name. One network has only one kind."""


@dataclass(frozen=True)
class Bus:
    id: BusId
    demand_mw: float = 0.0
    """Follows the demand profile, its scale and its growth. May be negative."""
    constant_mw: float = 0.0
    """Drawn at all times and never shed, such as a shunt's GS. Negative for a constant injection."""
    area: str = "1"
    name: str = ""
    base_kv: float = 0.0
    position: tuple[float, float] | None = None
    internal: bool = False
    """Added by a reader, such as a transformer's star point. Never a candidate for storage."""
    profile: str | None = None
    """The column of the network's own snapshots that its demand follows."""


@dataclass(frozen=True)
class Branch:
    """`x * tap * flow_mw = base_mva * (angle_from - angle_to - shift)`. `r` and `x` are per unit, angles radians."""

    label: str
    from_bus: BusId
    to_bus: BusId
    r: float
    x: float
    tap: float = 1.0
    shift: float = 0.0
    rate_mw: float = math.inf
    angle_min: float = -math.inf
    angle_max: float = math.inf
    shunts: tuple[complex, complex] = field(default=(0j, 0j), compare=False, repr=False)
    """For the AC check: the pi model's admittance at each end, per unit. NaN if the file's value is not a number."""


@dataclass(frozen=True)
class Polynomial:
    """Cost per hour of `p` MW: `constant + linear * p + quadratic * p²`, with `quadratic >= 0`."""

    constant: float = 0.0
    linear: float = 0.0
    quadratic: float = 0.0


@dataclass(frozen=True)
class Piecewise:
    """Cost per hour through two or more points of rising `mw`, convex but for rounding. End segments extend."""

    mw: tuple[float, ...]
    cost: tuple[float, ...]

    @property
    def lines(self) -> list[tuple[float, float]]:
        """Each segment's slope and its cost at zero. The cost of an output is that of the highest line."""
        slopes = [(c1 - c0) / (p1 - p0) for (p0, c0), (p1, c1) in pairwise(zip(self.mw, self.cost, strict=True))]
        return [(slope, cost - slope * mw) for slope, mw, cost in zip(slopes, self.mw, self.cost, strict=False)]


@dataclass(frozen=True)
class Generator:
    label: str
    bus: BusId
    min_mw: float
    max_mw: float
    cost: Polynomial | Piecewise | None
    """None if the file gives no cost; the study must then supply a price."""
    name: str = ""
    in_service: bool = True
    """Generators out of service are kept, because an availability series can bring them in."""
    external_grid: bool = False
    availability: str | None = None
    price: str | None = None
    """Columns of the network's own snapshots: the share of `max_mw` available, and a cost per MWh besides."""


@dataclass(frozen=True)
class Store:
    """Storage in the network file, such as pumped hydro. It does not age, and is part of the baseline."""

    label: str
    bus: BusId
    discharge_mw: float
    charge_mw: float
    energy_mwh: float
    discharge_efficiency: float = 1.0
    charge_efficiency: float = 1.0
    loss_per_hour: float = 0.0
    cost_per_mwh: float = 0.0


@dataclass(frozen=True, eq=False)
class Snapshots:
    """The series that come with a network."""

    stamps: np.ndarray | None
    hours: Floats
    weights: Floats
    """How long each lasts, and how many hours it stands for."""
    columns: Mapping[str, Floats]


@dataclass(frozen=True)
class DcLine:
    """A controllable flow, measured at `from_bus`. `to_bus` receives `flow - (loss_mw + loss_share * flow)`."""

    label: str
    from_bus: BusId
    to_bus: BusId
    min_mw: float
    max_mw: float
    loss_mw: float = 0.0
    loss_share: float = 0.0


@dataclass(frozen=True)
class AcBus:
    """What only the AC check needs of a bus. A value that the file does not give as a number is NaN."""

    demand_mvar: float = 0.0
    """Follows the bus's demand."""
    constant_mvar: float = 0.0
    shunt_mva: complex = 0j
    """Drawn at 1 per unit. Its real part is also in the bus's `constant_mw`."""
    voltage_range: tuple[float, float] = (0.9, 1.1)
    set_point: float | None = None
    """The voltage that its generators hold."""
    mvar_range: tuple[float, float] = (0.0, 0.0)
    reference: bool = False

    def regulated(self, set_point: float, least_mvar: float, most_mvar: float) -> "AcBus":
        """With one more generator that holds the voltage."""
        low, high = self.mvar_range
        return replace(self, set_point=set_point, mvar_range=(low + least_mvar, high + most_mvar))


@dataclass(frozen=True)
class Network:
    """Buses, branches and DC lines in service, and all generators at those buses."""

    source: str
    base_mva: float
    buses: tuple[Bus, ...]
    branches: tuple[Branch, ...] = ()
    generators: tuple[Generator, ...] = ()
    dc_lines: tuple[DcLine, ...] = ()
    notes: tuple[str, ...] = field(default=())
    """Sentences that account for every row left out, converted or assumed."""
    ac: Mapping[BusId, AcBus] = field(default_factory=dict, compare=False, repr=False)
    stores: tuple[Store, ...] = ()
    snapshots: Snapshots | None = field(default=None, compare=False, repr=False)
    warnings: tuple[str, ...] = ()
    """What the file has that would change the answer, but is left out."""

    @cached_property
    def index(self) -> dict[BusId, int]:
        """The position of each bus, by identifier."""
        return {bus.id: position for position, bus in enumerate(self.buses)}
