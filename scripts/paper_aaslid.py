"""The experiments of Aaslid et al. (2020): integration rules on a sine wave, and smoothing solar power.

Usage: python scripts/paper_aaslid.py CURVES.csv

CURVES.csv holds the Nissan Leaf cell's voltage curves (doi:10.5281/zenodo.2580327); see docs/battery-models.md.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from paper_support import LEAF_AH, PER_KWH, leaf_pack, show, sine_wave, study_of
from scipy.signal import lfilter

from sstplan import Dispatch, DispatchStudy, dispatch
from sstplan.errors import InputError
from sstplan.operation.schedule import Schedule
from sstplan.operation.simulation import simulate

PUBLISHED_DRIFT_AH = {
    "forward": {30: 24.13, 10: 3.856, 1: 0.1222},
    "trapezoidal": {30: -1.172, 10: -0.1670, 1: -0.003733},
    "backward": {30: -2.950, 10: -1.125, 1: -0.1215},
}


def unlimited_charge_ah(study: DispatchStudy, result: Dispatch) -> tuple[np.ndarray, np.ndarray]:
    """As optimised, and as simulated second by second with no limits enforced (section 4.2)."""
    table = result.tables["schedule"]
    soc, terminal = np.append(table["soc_start"][0], table["soc_end"]), table["terminal_mw"].to_numpy()
    planned = Schedule(
        soc, terminal, terminal + table["loss_mw"].to_numpy(), 0 * terminal, table["power_mw"].to_numpy()
    )
    return LEAF_AH * soc, LEAF_AH * simulate(study.references[0], planned, study.span.step_hours, limited=False).soc


def spline_fits(curves: Path) -> None:
    """Figure 2: the error of each fit, or that it is refused."""
    for keys in ({}, {"smoothing": 0.001}, {"smoothing": 0.01}, {"smoothing": 0.1}):
        try:
            study = study_of({"price": [1]}, 1, site={"price": "price"}, battery=leaf_pack(curves, 25, **keys))
        except InputError as error:
            print(keys, error)
        else:
            print(keys or "default", *(note for note in study.notes if "the spline through" in note))


def integration_rules(curves: Path) -> pd.DataFrame:
    rows = []
    for rule, published in PUBLISHED_DRIFT_AH.items():
        for minutes, drift in published.items():
            study = sine_wave(curves, minutes, rule)
            result = dispatch(study)
            optimised, simulated = unlimited_charge_ah(study, result)
            rows.append((rule, minutes, optimised[-1] - simulated[-1], drift, optimised.mean(), result.seconds))
    return pd.DataFrame(rows, columns=["rule", "minutes", "drift, Ah", "published", "mean charge, Ah", "seconds"])


def smoothing(curves: Path) -> pd.DataFrame:
    """The paper's measured day is not available. This one is made up: 12 hours of sun behind seeded clouds."""
    noise = lfilter([0.3], [1, -0.95], np.random.default_rng(1).normal(size=720))
    solar = 0.15 * np.sin(np.pi * (np.arange(720) + 0.5) / 720) * np.clip(0.5 + 0.22 * noise, 0.1, 1)
    site = {"production": "solar", "production_side": "dc", "price": 10 * PER_KWH, "trading_minutes": 60}
    site |= {"import_limit_mw": 0, "export_limit_mw": 0.15}
    columns = {}
    for formulation in ("spline", "power_energy"):
        study = study_of({"solar": solar}, 1, site=site, battery=leaf_pack(curves, 150, formulation=formulation))
        result = dispatch(study, compare=True)
        measures = result.tables["comparison"].iloc[0]
        cell = result.tables["simulation"].query("model == @result.model")
        optimised, simulated = unlimited_charge_ah(study, result)
        columns[formulation] = {
            "promised revenue": -measures["promised_cost"],
            "delivered revenue": -measures["delivered_cost"],
            "steps not delivered": measures["violations"],
            "lowest voltage (3.2)": cell["cell_voltage_v"].min(),
            "highest voltage (4.15)": cell["cell_voltage_v"].max(),
            "highest charging current (30)": -cell["cell_current_a"].min(),
            "highest discharging current (90)": cell["cell_current_a"].max(),
            "lowest simulated charge, Ah (0)": simulated.min(),
            "largest drift, Ah": np.abs(optimised - simulated).max(),
        }
    return pd.DataFrame(columns)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("curves", type=Path)
    curves = parser.parse_args().curves
    spline_fits(curves)
    show("Sine wave: optimised less simulated charge after 36 hours (Table 4)", integration_rules(curves))
    show("Solar power sold in hourly blocks, with limits in brackets (Figures 6 to 8)", smoothing(curves))


if __name__ == "__main__":
    main()
