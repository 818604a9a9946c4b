"""The experiment of Haessig (2021): shifting an hour of production with each loss model.

Usage: python scripts/paper_haessig.py [TRAJECTORIES.csv]

TRAJECTORIES.csv holds the published schedules (doi:10.5281/zenodo.4289203) in the columns `model`, `P_grid_kW` and
`E_b_start_kWh`. The paper's kW are read as MW, and its prices multiplied by 1,000.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from paper_support import show, study_of

from sstplan import dispatch

MODELS = {
    "lossless": {"constant_efficiency": {"charge_efficiency": 1, "discharge_efficiency": 1}},
    "PWL": {"monomial": {"c": 0.111, "a": 1}},
    "linE": {"self_discharge": {"rate_per_hour": 0.29}},
    "quadP": {"quadratic": {"rho": 0.122}},
    "capa80": {"monomial": {"c": 0.0685, "a": 2, "b": 1, "e": -0.25}},
    "capa75": {"monomial": {"c": 0.094, "a": 2, "b": 1, "e": -0.25}},
}
SERIES = {"production": np.repeat([1.0, 0.0], 10), "price": np.repeat([100.0, 200.0], 10)}
SITE = {"production": "production", "curtail": False, "price": "price", "import_limit_mw": 0, "export_limit_mw": 1.5}
BATTERY = {"energy_mwh": 1, "power_mw": 10, "initial_soc": 0, "final_soc": "free"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("trajectories", type=Path, nargs="?")
    path = parser.parse_args().trajectories
    published = None if path is None else pd.read_csv(path)
    rows, paying = {}, {}
    for name, model in MODELS.items():
        result = dispatch(study_of(SERIES, 6, site=SITE, battery=BATTERY | model))
        totals, export = result.batteries[0], result.tables["site"]["export_mw"].to_numpy()
        rows[name] = {"revenue": -result.cost, "round trip": totals["discharged_mwh"] / totals["charged_mwh"]}
        if published is not None:
            own = published[published["model"] == name]
            soc = result.tables["schedule"]["soc_start"].to_numpy()
            rows[name]["published revenue"] = 0.1 * own["P_grid_kW"].to_numpy() @ SERIES["price"]
            rows[name]["largest difference, MW"] = np.abs(export - own["P_grid_kW"]).max()
            rows[name]["largest difference, MWh"] = np.abs(soc - own["E_b_start_kWh"]).max()
        series = {"production": np.ones(20), "price": np.full(20, -1000.0)}
        result = dispatch(study_of(series, 6, site=SITE, battery=BATTERY | model))
        paying[name] = {
            "cost": result.cost,
            "optimum": result.optimum,
            "could gain": result.max_improvement,
            **result.relaxation,
        }
    show("Production shifting (Figure 3)", pd.DataFrame(rows).T)
    show("Two hours of production at a price of -1,000, where wasting energy pays", pd.DataFrame(paying).T)


if __name__ == "__main__":
    main()
