"""What a fit returns. Levels and losses are fractions; ages are days for `idle` and cycles for `cycle`."""

from dataclasses import dataclass

from sstplan.battery.technology import Technology


@dataclass(frozen=True)
class PointFit:
    age: float
    loss: float
    fitted_loss: float


@dataclass(frozen=True)
class TrialFit:
    level: float
    """The state of charge or the depth of discharge."""
    points: tuple[PointFit, ...]
    """By ascending age, without the start of the test."""
    fitted_age: float | None
    """When the curve reaches the last point's loss; None if either shows no fade."""


@dataclass(frozen=True)
class CurveFit:
    coefficients: tuple[float, ...]
    temperature_c: float | None
    rms_error: float
    """Over all points, as a share of the new capacity, like `worst_error`."""
    worst_error: float
    exponent: float | None
    """The data's loss grows like age to this power. None if the points are too few."""
    trials: tuple[TrialFit, ...]
    written_exponent: float = 1.0
    """The power in the entry."""


@dataclass(frozen=True)
class TechnologyFit:
    technology: Technology
    """What a study makes of the entry."""
    based_on: str
    inherited: tuple[str, ...]
    """The keys that keep the values of `based_on`."""
    idle: CurveFit | None
    cycle: CurveFit | None
    calendar_fade_removed: bool
    """Whether the idle fade during the cycle tests was taken out of their losses."""
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    entry: str
    """The `[technologies.NAME]` table, as TOML."""
