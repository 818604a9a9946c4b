"""Transformers as series impedances with a tap ratio and a phase shift, as in pandapower's T model."""

import cmath
import math
from dataclasses import dataclass, replace

from sstplan.grid.network import Branch
from sstplan.grid.pandapower.characteristics import short_circuit_row, step_row
from sstplan.grid.pandapower.context import Context
from sstplan.grid.pandapower.tables import Row

SIDES = ("hv", "mv", "lv")


@dataclass(frozen=True)
class Winding:
    """A two-winding transformer, or one arm of a three-winding one. Per unit on its own rating and voltages."""

    sn_mva: float
    hv_kv: float
    lv_kv: float
    impedance: complex
    magnetising: complex
    shift: float
    hv_share: tuple[float, float] = (0.5, 0.5)
    """The shares of the resistance and of the reactance on the high-voltage side of the magnetising branch."""

    def tapped(self, side: str, ratio: complex) -> "Winding":
        if side == "hv":
            return replace(self, hv_kv=self.hv_kv * abs(ratio), shift=self.shift + cmath.phase(ratio))
        return replace(self, lv_kv=self.lv_kv * abs(ratio), shift=self.shift - cmath.phase(ratio))

    def branch(
        self, label: str, buses: tuple[int, int], bus_kv: tuple[float, float], base_mva: float, rate_mw: float
    ) -> Branch:
        upper = complex(self.impedance.real * self.hv_share[0], self.impedance.imag * self.hv_share[1])
        series = self.impedance + upper * (self.impedance - upper) * self.magnetising
        rebase = (self.lv_kv / bus_kv[1]) ** 2 * base_mva / self.sn_mva
        high_share = (self.impedance - upper) / series if series else 0.5
        low_share = upper / series if series else 0.5
        shunts = (self.magnetising * high_share / rebase, self.magnetising * low_share / rebase)
        series *= rebase
        tap = (self.hv_kv / bus_kv[0]) / (self.lv_kv / bus_kv[1])
        return Branch(label, *buses, series.real, series.imag, tap, self.shift, rate_mw, shunts=shunts)


def two_winding(row: Row, context: Context) -> Winding:
    """A row of `trafo`, with its parallel units as one."""
    sn_mva = row.positive("sn_mva")
    winding = Winding(
        sn_mva * row.positive("parallel", 1),
        row.positive("vn_hv_kv"),
        row.positive("vn_lv_kv"),
        _short_circuit(short_circuit_row(row, context), ""),
        _magnetising(row, sn_mva),
        math.radians(row.number("shift_degree", 0)),
        (row.number("leakage_resistance_ratio_hv", 0.5), row.number("leakage_reactance_ratio_hv", 0.5)),
    )
    for changer in ("tap", "tap2"):
        if (ratio := _tap_ratio(row, changer, context)) != 1:
            winding = winding.tapped(_tap_side(row, changer, ("hv", "lv")), ratio)
    return winding


def three_winding(row: Row, context: Context) -> dict[str, Winding]:
    """The arms of a row of `trafo3w`: from the hv bus to a star point at its voltage, and from there to the others."""
    rating = {side: row.positive(f"sn_{side}_mva") for side in SIDES}
    tested = short_circuit_row(row, context)
    # vk_hv lies between hv and mv, vk_mv between mv and lv, and vk_lv between lv and hv, each on the smaller rating.
    pairs = {
        side: _short_circuit(tested, f"_{side}") / min(rating[side], rating[other])
        for side, other in zip(SIDES, ("mv", "lv", "hv"), strict=True)
    }
    opposite = {"hv": pairs["mv"], "mv": pairs["lv"], "lv": pairs["hv"]}
    arms = {
        side: Winding(
            rating[side],
            row.positive("vn_hv_kv"),
            row.positive(f"vn_{side}_kv"),
            (sum(pairs.values()) / 2 - opposite[side]) * rating[side],
            _magnetising(row, rating[side]) if side == (row.text("loss_side") or "hv") else 0,
            math.radians(row.number(f"shift_{side}_degree", 0)),
        )
        for side in SIDES
    }
    if (ratio := _tap_ratio(row, "tap", context)) != 1:
        side = _tap_side(row, "tap", SIDES)
        outer, inner = ("hv", "lv") if side == "hv" else ("lv", "hv")
        at_star = row.flag("tap_at_star_point", False)
        arms[side] = arms[side].tapped(inner, 1 / ratio) if at_star else arms[side].tapped(outer, ratio)
    return arms


def _short_circuit(row: Row, side: str) -> complex:
    size, resistance = row.number(f"vk{side}_percent") / 100, row.number(f"vkr{side}_percent") / 100
    if abs(resistance) > abs(size):
        raise row.error(f"vkr{side}_percent is above vk{side}_percent, of which it is the real part. Correct them.")
    return complex(resistance, math.copysign(math.sqrt(size**2 - resistance**2), size))


def _magnetising(row: Row, sn_mva: float) -> complex:
    conductance = row.number("pfe_kw", 0) / 1000 / sn_mva
    return complex(conductance, -math.sqrt(max((row.number("i0_percent", 0) / 100) ** 2 - conductance**2, 0)))


def _tap_ratio(row: Row, changer: str, context: Context) -> complex:
    """The complex factor by which a tap changer, at its present position, changes its winding's voltage."""
    if changer == "tap" and row.flag("tap_dependency_table", False):
        listed = step_row(row, "tap_pos", context)
        return cmath.rect(listed.positive("voltage_ratio"), math.radians(listed.number("angle_deg", 0)))
    if not row.has(f"{changer}_pos"):
        return 1
    steps = row.number(f"{changer}_pos") - row.number(f"{changer}_neutral", 0)
    size, angle = row.number(f"{changer}_step_percent", 0) / 100, math.radians(row.number(f"{changer}_step_degree", 0))
    if not steps or not (size or angle):
        return 1
    kind = row.text(f"{changer}_changer_type")
    if f"{changer}_changer_type" not in row.cells:
        kind = "Ideal" if row.flag(f"{changer}_phase_shifter", False) else "Ratio"
    if not (kind and row.has(f"{changer}_side") and row.has(f"{changer}_neutral")):
        context.notes.tally("Taps without a changer type, side or neutral position have no effect", row.label)
        return 1
    if kind in ("Ratio", "Symmetrical") and (ratio := 1 + cmath.rect(steps * size, angle)).real > 0:
        return ratio
    if kind == "Ideal" and not (size and angle) and abs(steps * size) <= 2:
        return cmath.rect(1, steps * angle or 2 * math.asin(steps * size / 2))
    raise row.error(
        f"the {kind} tap changer gives no valid ratio at {changer}_pos. Check the position and the step. The type is "
        "Ratio, Symmetrical or Ideal, and an Ideal one steps in percent or in degrees, not both."
    )


def _tap_side(row: Row, changer: str, sides: tuple[str, ...]) -> str:
    if (side := row.text(f"{changer}_side")) not in sides:
        raise row.error(f"{changer}_side is '{side}'. Give {' or '.join(sides)}.")
    return side
