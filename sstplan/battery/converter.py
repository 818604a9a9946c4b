"""The losses of a converter, as a cubic spline or a parabola in its AC power (Aaslid et al., 2020)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import NdBSpline, make_interp_spline, make_lsq_spline

from sstplan.arrays import Floats

# The SMA SBS3.8-US-10, from the California Energy Commission's list of inverters.
BUILT_IN_POWER = np.array([0.05, 0.1, 0.2, 0.3, 0.5, 0.75, 1.0])
BUILT_IN_EFFICIENCY = np.array([0.8663, 0.9232, 0.9535, 0.9631, 0.9691, 0.9699, 0.9684])

_MOST_INTERPOLATED = 12
_KNOT_QUANTILES = np.array([0.05, 0.15, 0.35, 0.65])


@dataclass(frozen=True, eq=False)
class Converter:
    """AC power is positive towards the grid, and the DC side gives that power plus the loss."""

    power_mw: float
    spline: NdBSpline
    """Loss from AC power, both as shares of `power_mw`."""
    quadratic: bool = False
    """Whether to use the parabola through the spline's loss at no load and at full load."""

    @cached_property
    def parabola(self) -> tuple[float, float]:
        """(41) and (42): the constant and the factor of the square, in per unit."""
        idle, full = self.spline(np.array([[0.0], [1.0]]))
        return float(idle), float(max(full - idle, 0))

    def loss_mw(self, ac_mw: Floats) -> Floats:
        share = ac_mw / self.power_mw
        constant, factor = self.parabola
        return self.power_mw * (constant + factor * share**2 if self.quadratic else self.spline(share[..., None]))

    def ac_mw(self, dc_mw: Floats) -> Floats:
        """The AC power that a DC power gives, held within the rating."""
        ac = np.linspace(-self.power_mw, self.power_mw, 20_001)
        return np.interp(dc_mw, ac + self.loss_mw(ac), ac)


def measured_losses(power: Floats, charging: Floats, discharging: Floats) -> tuple[Floats, Floats]:
    """Rising AC powers in both directions, and the loss at each, from efficiencies at rising output powers above 0."""
    losses = (power / charging - power)[::-1], power / discharging - power
    return np.concatenate([-(power / charging)[::-1], power]), np.concatenate(losses)


def fit_losses(ac: Floats, loss: Floats) -> NdBSpline:
    """A spline through a few points, or a least-squares one through many, whose noise it would otherwise follow."""
    if len(ac) <= 2 * _MOST_INTERPOLATED:
        spline = make_interp_spline(ac, loss)
    else:
        inner = np.quantile(ac[ac > 0], _KNOT_QUANTILES)
        spline = make_lsq_spline(ac, loss, np.concatenate([np.full(4, ac[0]), -inner[::-1], inner, np.full(4, ac[-1])]))
    # The same curve on knots that reach past the rating, where a solver may step.
    reach = max(-ac[0], ac[-1], 1) + 0.01
    knots = np.concatenate([np.full(4, -reach), spline.t[4:-4], np.full(4, reach)])
    sites = np.convolve(knots[1:-1], np.ones(3) / 3, "valid").clip(-reach, reach)
    return NdBSpline((knots,), make_interp_spline(sites, spline(sites), t=knots).c, 3)
