"""A staged program as the flat arrays that the compiled method works on.

One vector holds all *unknowns*. First the primal ones: the devices' variables, the singles, the ports' injections and
the joint variables. Then the multipliers: of the ports, the watched rows, each scenario's rows and the joint rows.
Another vector holds all *limits*: the devices', then the singles' lower bounds, then their upper ones.
"""

from typing import NamedTuple

from sstplan.arrays import Floats, FloatTable, Indices, Ints, IntTable

SET, ADD, INVERT, GATHER, SCATTER = range(5)
"""The kinds of operation. `SET` is `target = scale * source * factor * factor`, `ADD` the same with `+=`, and `INVERT`
`target = 1 / source`. `GATHER` reads the unknowns that a slot stands for, and `SCATTER` adds to them."""
FACTORISE, SLACKS, PUSH, MULTIPLY, FORWARD, DIVIDE, BACKWARD, ROUTINES = range(8)
REGULARISATION = 1e-8
"""The least curvature of a variable."""
PADDING = 16
PACKED_ROWS = 64
CACHED_PERIODS = 504
"""A routine takes so many periods at a time. With 512, the rows of the scratch would evict each other from cache."""


class Steps(NamedTuple):
    """The devices' recordings, with rows as offsets. A row at offset `k` of the scratch is given as `~k`."""

    periods: int
    operations: IntTable
    """Each is a kind, a target, a source and two factors."""
    scales: Floats
    routines: Ints
    """Where each routine's operations start."""
    table: Floats
    """The limits' weights, then each device's own rows."""
    scratch: Floats
    unknown: Indices
    """What each slot stands for in each period."""


class Singles(NamedTuple):
    """Variables that have bounds and one coefficient, of 1: offers and slacks. Those with an upper bound come first."""

    first: int
    first_limit: int
    capped: int
    node: Indices
    """The multiplier of the port or row in which each stands."""
    curvature: Floats
    flexibility: Floats
    """The inverse of the curvature that the barrier adds up to."""


class Periods(NamedTuple):
    """The network. Each period has a run of ports, which ends in the devices' `sites`, and a run of watched rows."""

    sites: int
    first_injection: int
    first_price: int
    first_row: int
    port_start: Ints
    port: Indices
    row_start: Ints
    row: Indices
    effect: FloatTable
    losses: FloatTable
    weight: Floats
    """By period."""
    front_start: Ints


class Coupling(NamedTuple):
    """The slots that feel a site's price."""

    slot: Ints
    site: Ints
    strength: Ints
    """A row of the table."""
    order: IntTable
    """By step: all of them, in the order of their places."""
    place: IntTable
    """Those places."""
    own: IntTable
    """Each device's port as a slot, and the row of the table with its diagonal."""


class Scenarios(NamedTuple):
    """A scenario's places: a block of links for each step but the first, its other rows, and its joint unknowns."""

    steps: int
    links: int
    rows: int
    first_row: int
    first_front: int
    first_pivot: int
    pair_value: Ints
    pair_target: IntTable
    """By step, where in the front each row of the table in `pair_value` goes; -1 for nowhere."""
    joint: IntTable
    """By scenario, the positions in `Top` of its joint unknowns."""


class Top(NamedTuple):
    """The joint variables and rows, in the order of their elimination."""

    first_front: int
    first_pivot: int
    unknown: Ints
    matrix: FloatTable


class Factor(NamedTuple):
    fronts: Floats
    inverses: Floats
    diagonal: Floats
    """What singles, devices and regularisation put on each multiplier's own place."""
    scratch: Floats
    packed: Floats


TOTALS = 5
"""How many numbers `teamwork.totals` exchanges."""


class Team(NamedTuple):
    """The blocks of scenarios that solve a program in step. All have the joint unknowns; only the first their rows."""

    leads: bool
    limits: int
    """Of all blocks."""
    callback: int
    """An address, or 0 for a block that is alone. It does what `teamwork.combine` says, or with a board only pauses."""
    rank: int
    turns: IntTable
    board: FloatTable
    """With `rank` and `turns`, as in `blocks.Seat`. Empty unless the blocks share memory."""


class Newton(NamedTuple):
    primal: int
    """How many unknowns are."""
    steps: Steps
    singles: Singles
    periods: Periods
    coupling: Coupling
    scenarios: Scenarios
    top: Top
    factor: Factor
    team: Team


class Iterate(NamedTuple):
    constant: Floats
    """By unknown: a cost, or minus a right-hand side."""
    offsets: Floats
    shares: Floats
    """The share of the complementarity that each limit has on the path to follow. They sum to 1."""
    unknowns: FloatTable
    """The point, then room to work in."""
    limits: FloatTable
    """The slacks and their multipliers, then room to work in."""
    status: Floats


POINT, RESIDUAL, RIGHT, CORRECTION, DIRECTION, OTHER_DIRECTION, UNKNOWN_ROWS = range(7)
SLACK, MULTIPLIER, VIOLATION, INVERSE, CENTRING, SLACK_STEP, MULTIPLIER_STEP, KEPT_CENTRING, LIMIT_ROWS = range(9)
COMPLEMENTARITY, PRIMAL_ERROR, DUAL_ERROR, LINEAR_COST, ITERATIONS, STATUS_SIZE = range(6)
