"""The cases that the paper scripts and the dispatch benchmark share."""

import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sstplan import DispatchStudy, load_dispatch
from sstplan.grid.network import Polynomial
from sstplan.study.operation.network import Grid

EXAMPLES = Path(__file__).resolve().parent.parent / "scenarios" / "dispatch"

LEAF_AH, LEAF_VOLTS, LEAF_CELLS = 29.0, 3.9, 96 * 2
PER_KWH = 1000


def study_of(series: Mapping[str, ArrayLike], step_minutes: int, **tables: Any) -> DispatchStudy:
    """A study on series that are held in memory."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "series.csv")
        pd.DataFrame(series).to_csv(path, index=False, float_format="%.12f")
        return load_dispatch({"profiles": {"file": str(path), "step_minutes": step_minutes}, **tables})


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.to_string(float_format='{:,.6g}'.format, na_rep='-')}", flush=True)


def ieee24(formulation: str, overrides: Mapping[str, Any]) -> DispatchStudy:
    """The 24-bus example with linear costs, as in the paper: each generator's mean cost from no load to full load."""
    study = load_dispatch(
        EXAMPLES / "network.toml", overrides={"battery.circuit.formulation": formulation, **overrides}
    )
    assert isinstance(study.setting, Grid)
    system = study.setting.study
    supplies = []
    for supply in system.supplies:
        assert isinstance(supply.cost, Polynomial)
        supplies.append(
            replace(supply, cost=Polynomial(linear=supply.cost.linear + supply.cost.quadratic * supply.max_mw))
        )
    return replace(study, setting=replace(study.setting, study=replace(system, supplies=tuple(supplies))))


def leaf_pack(curves: Path, converter_kw: float, **cell: Any) -> dict[str, Any]:
    """Table 2 of Aaslid et al."""
    limits = {"min_voltage": 3.2, "max_voltage": 4.15, "max_charge_current_a": 30, "max_discharge_current_a": 90}
    source = {"file": str(curves), "where": {"phase": "CC"} if "phase" in pd.read_csv(curves, nrows=0) else {}}
    return {
        "energy_mwh": LEAF_AH * LEAF_VOLTS * LEAF_CELLS / 1e6,
        "initial_soc": 20 / LEAF_AH,
        "end_value_per_mwh": 15 * PER_KWH,
        "converter": {"power_mw": converter_kw / 1000},
        "cell_curves": {**source, "capacity_ah": LEAF_AH, "nominal_voltage": LEAF_VOLTS, **limits, **cell},
    }


def sine_wave(curves: Path, step_minutes: int, integration: str) -> DispatchStudy:
    """Section 4.3 of Aaslid et al.: 36 hours of a net load of 10 kW with a period of 2 hours, averaged by step."""
    edges = np.pi * np.arange(0, 36 * 60 + 1, step_minutes) / 60
    net = 0.01 * -np.diff(np.cos(edges)) / np.diff(edges)
    site = {
        "load": "load",
        "production": "solar",
        "production_side": "dc",
        "price": 10 * PER_KWH,
        "sell_price": 9 * PER_KWH,
        "import_limit_mw": 0.01,
        "export_limit_mw": 0.01,
    }
    battery = leaf_pack(curves, 25, integration=integration)
    return study_of({"load": net.clip(0), "solar": (-net).clip(0)}, step_minutes, site=site, battery=battery)
