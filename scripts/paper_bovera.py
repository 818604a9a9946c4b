"""The experiments of Bovera et al. (2023): three formulations on two validation cycles, and on a campus for three days.

Usage: python scripts/paper_bovera.py [--time-limit SECONDS]
"""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd
from paper_support import EXAMPLES, show, study_of

from sstplan import dispatch, load_dispatch

PUBLISHED = pd.DataFrame(
    {"SoC, %": [0.79, 1.02, 0.91], "efficiency, %": [2.08, 2.39, 2.46], "relative SoC, %": [0.42, 0.44, 0.51]},
    index=["triangle", "stepwise", "fast_piecewise"],
)
# The USABC dynamic stress test, with its seconds read as minutes, stands in for the paper's modified IEC 62660-1 cycle.
MINUTES = [16, 28, 12, 8, 16, 24, 12, 8, 16, 24, 12, 8, 16, 36, 8, 24, 8, 32, 8, 44]
PERCENT = [0, 12.5, 25, -12.5] * 3 + [0, 12.5, 100, 62.5, -25, 25, -50, 0]
STEP_MINUTES = 4
STEPS = 241
"""Nearly three cycles, which take the battery from full to under a tenth."""


RATING = 0.44
"""MW per MWh."""


def stress_test() -> np.ndarray:
    return np.resize(np.repeat(PERCENT, np.array(MINUTES) // STEP_MINUTES), STEPS) / 100


def random_powers() -> np.ndarray:
    """Evenly spread from the map's least power to its rating. Three in five discharge, unless it is nearly empty."""
    random, soc, powers = np.random.default_rng(0), 1.0, []
    for size in random.uniform(0.05, 1, STEPS):
        powers.append(size if soc > 0.9 or (soc > 0.15 and random.random() < 0.6) else -size)
        soc -= RATING * STEP_MINUTES / 60 * powers[-1] * (1 / 0.93 if powers[-1] > 0 else 0.93)
    return np.array(powers)


def validation(shares: np.ndarray, seconds: float) -> pd.DataFrame:
    """With no grid connection, the battery has to follow these shares of its rating."""
    battery = {"energy_mwh": 1, "power_mw": RATING, "initial_soc": 1, "end_value_per_mwh": 100}
    study = study_of(
        {"power": RATING * shares},
        STEP_MINUTES,
        site={"load": "power", "price": 100, "import_limit_mw": 0, "export_limit_mw": 0},
        battery=battery | {"performance_map": {"file": str(EXAMPLES / "map.csv")}},
        solver={"time_limit_seconds": seconds},
    )
    result = dispatch(study, compare=True)
    print(f"The cycle ends at a state of charge of {result.tables['simulation']['delivered_soc_end'].iloc[-1]:.3f}.")
    table = result.tables["comparison"].set_index("model")
    ours = 100 * table[["soc_error", "efficiency_error", "relative_soc_error"]].set_axis(PUBLISHED.columns, axis=1)
    return ours.join(PUBLISHED.add_prefix("published ")).join(table[["optimum", "seconds"]])


def campus(seconds: float) -> pd.DataFrame:
    columns, compared = {}, []
    for formulation in PUBLISHED.index:
        overrides = {"battery.performance_map.formulation": formulation, "solver.time_limit_seconds": seconds}
        study = load_dispatch(EXAMPLES / "campus.toml", overrides=overrides)
        constant = {"constant_efficiency": study.alternatives["constant_efficiency"]}
        result = dispatch(replace(study, alternatives={} if compared else constant), compare=True)
        compared.append(result.tables["comparison"])
        site, schedule, totals = result.tables["site"], result.tables["schedule"], result.batteries[0]
        net = site["load_mw"] - site["production_mw"]
        columns["no battery"] = _exchange(net) | {"cost": result.baseline_cost}
        columns[formulation] = _exchange(site["import_mw"] - site["export_mw"]) | {
            "cost": result.cost,
            "could gain": result.max_improvement,
            "could gain, % of benefit": 100 * result.max_improvement / result.benefit,
            "cycled, kWh": 1000 * (totals["charged_mwh"] + totals["discharged_mwh"]),
            "auxiliaries, kWh": 250 * schedule["auxiliary_mw"].sum(),
        }
    shown = [
        "optimum",
        "promised_cost",
        "promised_benefit",
        "delivered_benefit",
        "violations",
        "max_soc_error",
        "seconds",
    ]
    show("Campus: each schedule simulated on the map", pd.concat(compared).set_index("model")[shown])
    return pd.DataFrame(columns)


def _exchange(net_mw: pd.Series) -> dict[str, float]:
    return {
        "withdrawal, kWh": 250 * net_mw.clip(lower=0).sum(),
        "injection, kWh": -250 * net_mw.clip(upper=0).sum(),
        "peak, kW": 1000 * net_mw.max(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "--time-limit", type=float, default=60, help="for each search on the campus; the cycles get a sixth"
    )
    seconds = parser.parse_args().time_limit
    for name, shares in (("Random powers", random_powers()), ("Stress test", stress_test())):
        show(f"{name}: errors against direct interpolation of the map (Table 3)", validation(shares, seconds / 6))
    show("Campus, three days in steps of 15 minutes (Table 4)", campus(seconds))


if __name__ == "__main__":
    main()
