"""A PyPSA network with its snapshots. PyPSA reads the files, since it holds the defaults and the line types."""

import logging
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sstplan.arrays import Floats
from sstplan.errors import InputError, listing
from sstplan.grid.network import AcBus, Branch, Bus, DcLine, Generator, Network, Polynomial, Snapshots, Store
from sstplan.grid.notes import OUT_OF_SERVICE, SELF_LOOP, Notes
from sstplan.grid.pypsa_folder import check_folder

BASE_MVA = 100.0
_KINDS = {
    "lines": "line",
    "transformers": "transformer",
    "links": "link",
    "generators": "generator",
    "loads": "load",
    "storage_units": "storage unit",
    "stores": "store",
    "shunt_impedances": "shunt",
}
_VARYING = {("loads", "p_set"), ("generators", "p_max_pu"), ("generators", "marginal_cost")}
"""The series that are modelled."""
_REFUSED = {
    "links": ("marginal_cost", "marginal_cost_quadratic", "p_set", "delay"),
    "generators": ("sign", "p_set"),
    "loads": ("sign",),
    "storage_units": ("sign", "inflow", "p_set", "marginal_cost_quadratic", "marginal_cost_storage"),
    "stores": (
        "sign",
        "e_min_pu",
        "p_set",
        "e_set",
        "marginal_cost",
        "marginal_cost_quadratic",
        "marginal_cost_storage",
    ),
}
_LEFT_OUT = (
    *("p_nom_extendable", "s_nom_extendable", "e_nom_extendable", "committable", "ramp_limit_up", "ramp_limit_down"),
    *("e_sum_min", "e_sum_max", "state_of_charge_set", "p_dispatch_set", "p_store_set"),
)
"""Attributes that must have their defaults, and attributes that are warned of if they do not."""


def read_pypsa(path: Path) -> Network:
    try:
        import pypsa
    except ImportError:
        raise InputError(f"{path}: reading this needs PyPSA. Run pip install '.[pypsa]' in sstplan's folder.") from None
    if not path.exists():
        raise InputError(f"{path}: there is no such file. Check the path.")
    logger, cautions = logging.getLogger("pypsa"), Notes()
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with pypsa.option_context("general.allow_network_requests", False), warnings.catch_warnings(action="ignore"):
            if path.is_dir():
                components = pypsa.Network().components
                check_folder(path, {kind: components[kind].defaults for kind in ("buses", *_KINDS)}, cautions)
            net = pypsa.Network(path.resolve())
    except InputError:
        raise
    except Exception as error:  # PyPSA passes on whatever its libraries raise.
        cause = " ".join(str(error).split())[:160]
        raise InputError(f"{path}: PyPSA cannot read this ({cause}). Save the network again with PyPSA.") from None
    finally:
        logger.setLevel(level)
    return _Reader(net, str(path), cautions).network()


def from_pypsa(net: Any) -> Network:
    with warnings.catch_warnings(action="ignore"):
        return _Reader(net.copy(), "PyPSA network", Notes()).network()


class _Reader:
    def __init__(self, net: Any, source: str, cautions: Notes) -> None:
        self.net, self.source, self.notes, self.cautions = net, source, Notes(), cautions
        self.columns: dict[str, Floats] = {}

    def network(self) -> Network:
        net = self.net
        if len(net.investment_periods) or net.has_scenarios:
            raise self._error("network", "investment periods and scenarios are not read. Save one period and scenario.")
        if len(getattr(net, "processes", ())):
            raise self._error("network", f"processes are not modelled ({listing(net.processes.index)}). Use links.")
        if net.buses.empty:
            raise self._error("buses", "there are none. Give a complete network.")
        for name in net.global_constraints.index:
            self.cautions.tally("Global constraints are left out", name)
        rows = {kind: dict(self._rows(kind)) for kind in _KINDS}
        try:
            net.calculate_dependent_values()
        except (KeyError, ValueError) as error:
            raise self._error("types", f"{' '.join(str(error).split())[:160]} Define them, or give x.") from None
        branches = tuple(self._branches(rows))
        generators = tuple(self._generator(name, row) for name, row in rows["generators"].items())
        stamps = net.snapshots.to_numpy() if net.snapshots.dtype.kind == "M" else None
        weights = [net.snapshot_weightings[key].to_numpy(float) for key in ("stores", "objective")]
        buses, ac = self._buses(rows)
        links, stores = tuple(self._links(rows["links"])), tuple(self._stores(rows, stamps, weights[0]))
        return Network(
            self.source,
            BASE_MVA,
            buses,
            branches,
            generators,
            links,
            self.notes.sentences(),
            ac,
            stores,
            Snapshots(stamps, weights[0], weights[1], self.columns),
            tuple(f"{self.source}: {each}" for each in self.cautions.sentences()),
        )

    def _rows(self, kind: str) -> Iterator[tuple[str, dict[str, Any]]]:
        """Those in service, once what is not modelled has been refused or noted."""
        component = self.net.components[kind]
        defaults, varying = (
            component.defaults,
            {k: set(v.columns) for k, v in component.dynamic.items() if len(v.columns)},
        )
        for name, row in component.static.to_dict("index").items():
            label = f"{_KINDS[kind]} {name}"
            if not row.get("active", True):
                self.notes.tally(OUT_OF_SERVICE, label)
                continue
            for key in ("bus", "bus0", "bus1"):
                if key in row and row[key] not in self.net.buses.index:
                    raise self._error(label, f"its {key} '{row[key]}' is not among the buses. Correct it.")
            if any(value for key, value in row.items() if key[:3] == "bus" and key[3:].isdigit() and int(key[3:]) > 1):
                raise self._error(label, "a link with more than two buses is not modelled. Split it.")
            series = [key for key, names in varying.items() if name in names and key in defaults.index]
            series = [key for key in series if defaults.at[key, "status"] != "Output" and (kind, key) not in _VARYING]
            known = [key for key in (*_REFUSED.get(kind, ()), *_LEFT_OUT) if key in row and key in defaults.index]
            for key in series + [key for key in known if not _is_default(row[key], defaults.at[key, "default"], key)]:
                if key in _LEFT_OUT or key == "q_set":
                    self.cautions.tally(f"{key} is left out", label)
                else:
                    what = f"a series of {key}" if key in series else f"{key} = {row[key]}"
                    raise self._error(label, f"{what} is not modelled. Remove it.")
            yield name, row

    def _number(self, row: dict[str, Any], key: str, label: str, least: float = -math.inf, most: float = 1e15) -> float:
        if not least <= (value := float(row[key])) <= most and not (value == math.inf and key.endswith("_nom")):
            raise self._error(label, f"{key} is {value:g}, which is out of range. Correct it.")
        return value

    def _series(self, kind: str, key: str, name: str) -> Floats | None:
        table = self.net.components[kind].dynamic[key]
        if name not in table:
            return None
        if not np.isfinite(values := table[name].to_numpy(float)).all():
            when = table.index[~np.isfinite(values)][0]
            raise self._error(f"{_KINDS[kind]} {name}", f"its {key} is missing at {when}. Fill it in.")
        return values

    def _buses(self, rows: dict[str, dict[str, Any]]) -> tuple[tuple[Bus, ...], dict[Any, AcBus]]:
        demand, mvar, shunt, buses, ac = dict[str, Floats](), dict[str, float](), dict[str, complex](), [], {}
        for name, row in rows["loads"].items():
            own = self._series("loads", "p_set", name)
            own = np.full(1, self._number(row, "p_set", f"load {name}")) if own is None else own
            demand[row["bus"]], mvar[row["bus"]] = (
                demand.get(row["bus"], 0) + own,
                mvar.get(row["bus"], 0) + row["q_set"],
            )
        for name, row in rows["shunt_impedances"].items():
            own_shunt = self.net.shunt_impedances.loc[name]
            shunt[row["bus"]] = shunt.get(row["bus"], 0) + complex(own_shunt["g_pu"], -own_shunt["b_pu"])
        fed = {row["bus"] for row in rows["generators"].values()}
        slack = {row["bus"] for row in rows["generators"].values() if row["control"] == "Slack"}
        for name, row in self.net.buses.to_dict("index").items():
            mw, column, other = demand.get(name, np.zeros(1)), None, row["carrier"] not in ("AC", "DC", "")
            peak = float(mw[np.abs(mw).argmax()])
            if peak and len(mw) > 1:
                self.columns[column := f"demand at {name}"] = mw / peak
            if other:
                self.notes.tally("Buses of other carriers balance in MW, and get no batteries", name)
            area, place = str(row.get("country") or "1"), (float(row["x"]), float(row["y"]))
            buses.append(Bus(name, peak, 0.0, area, "", row["v_nom"], place if any(place) else None, other, column))
            limits = row["v_mag_pu_min"] or 0.9, row["v_mag_pu_max"] if math.isfinite(row["v_mag_pu_max"]) else 1.1
            ac[name] = AcBus(mvar.get(name, 0.0), 0.0, 1j * shunt.get(name, 0j).imag, limits, reference=name in slack)
            ac[name] = ac[name].regulated(row["v_mag_pu_set"], -math.inf, math.inf) if name in fed else ac[name]
        if all(bus.internal for bus in buses):
            raise self._error("buses", "none has the carrier AC or DC, so none could take a battery. Set it.")
        return tuple(buses), ac

    def _branches(self, rows: dict[str, dict[str, Any]]) -> Iterator[Branch]:
        for kind in ("lines", "transformers"):
            derived = self.net.components[kind].static.to_dict("index")
            for name in rows[kind]:
                row = derived[name]
                label, tap = f"{_KINDS[kind]} {name} ({row['bus0']}-{row['bus1']})", row.get("tap_ratio", 1.0)
                if row["bus0"] == row["bus1"]:
                    self.notes.tally(SELF_LOOP, label)
                    continue
                if self.net.buses.at[row["bus0"], "carrier"] == "DC":
                    raise self._error(label, "lines between DC buses are not modelled. Use a link.")
                if not (rate := self._number(row, "s_nom", label, 0) * self._number(row, "s_max_pu", label, 0)):
                    raise self._error(label, "its rating, s_nom times s_max_pu, is 0. Give one, or inf for none.")
                r, x = (self._number(row, key, label) * BASE_MVA for key in ("r_pu", "x_pu"))
                shift, shunt = (
                    math.radians(row.get("phase_shift", 0.0)),
                    complex(row["g_pu"], row["b_pu"]) / BASE_MVA / 2,
                )
                yield Branch(label, row["bus0"], row["bus1"], r, x, tap, shift, rate, shunts=(shunt, shunt))

    def _generator(self, name: str, row: dict[str, Any]) -> Generator:
        label, named = f"generator {name}", dict[str, str | None]()
        for key in ("p_max_pu", "marginal_cost"):
            values = self._series("generators", key, name)
            named[key] = None if values is None else f"{name} {key}"
            self.columns |= {} if values is None else {f"{name} {key}": values}
        size, least = self._number(row, "p_nom", label, 0), self._number(row, "p_min_pu", label)
        if least > 0:
            self.cautions.tally("p_min_pu holds only with network.minimum_generation = true", label)
        most = 1.0 if named["p_max_pu"] else self._number(row, "p_max_pu", label, least)
        linear = 0.0 if named["marginal_cost"] else self._number(row, "marginal_cost", label)
        cost = Polynomial(0.0, linear, self._number(row, "marginal_cost_quadratic", label, 0))
        low, high = (share * size if share else 0.0 for share in (least, most))
        return Generator(label, row["bus"], low, high, cost, name, True, False, *named.values())

    def _links(self, rows: dict[str, Any]) -> Iterator[DcLine]:
        for name, row in rows.items():
            label = f"link {name} ({row['bus0']}-{row['bus1']})"
            size, least = self._number(row, "p_nom", label, 0), self._number(row, "p_min_pu", label)
            low, high = (
                share * size if share else 0.0 for share in (least, self._number(row, "p_max_pu", label, least))
            )
            yield DcLine(label, row["bus0"], row["bus1"], low, high, 0.0, 1 - self._number(row, "efficiency", label, 0))

    def _stores(self, rows: dict[str, dict[str, Any]], stamps: np.ndarray | None, hours: Floats) -> Iterator[Store]:
        step = np.diff(stamps).min() / np.timedelta64(1, "h") if stamps is not None and len(stamps) > 1 else hours[0]
        for kind, cyclic in (("storage_units", "cyclic_state_of_charge"), ("stores", "e_cyclic")):
            for name, row in rows[kind].items():
                label = f"{_KINDS[kind]} {name}"
                if kind == "stores":
                    energy = self._number(row, "e_nom", label, 0) * self._number(row, "e_max_pu", label, 0)
                    ratings, efficiencies = [energy / float(step)] * 2, [1.0, 1.0]
                else:
                    size = self._number(row, "p_nom", label, 0)
                    energy = size * self._number(row, "max_hours", label, 0)
                    ratings = [
                        size * self._number(row, "p_max_pu", label, 0),
                        -size * self._number(row, "p_min_pu", label, most=0),
                    ]
                    efficiencies = [
                        self._number(row, f"efficiency_{way}", label, 0, 1) for way in ("dispatch", "store")
                    ]
                if not math.isfinite(energy):
                    raise self._error(label, "storage without a limit is not modelled. Give it a size.")
                if not min(energy, *ratings, *efficiencies):
                    self.notes.tally("Left out as it cannot store and give back energy", label)
                    continue
                if not row[cyclic]:
                    self.notes.tally("Made cyclic, so it ends each day or year as it began", label)
                loss, cost = self._number(row, "standing_loss", label, 0, 1), self._number(row, "marginal_cost", label)
                yield Store(
                    label, row["bus"], ratings[0], ratings[1], energy, efficiencies[0], efficiencies[1], loss, cost
                )

    def _error(self, place: str, cause_and_remedy: str) -> InputError:
        return InputError(f"{self.source}: {place}: {cause_and_remedy}")


def _is_default(value: Any, default: Any, key: str) -> bool:
    """Earlier versions of PyPSA saved an unset `p_set` as 0."""
    return bool(value == default or (value != value and default != default) or (key == "p_set" and value == 0))
