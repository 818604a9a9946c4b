"""Small dispatch studies, and where the example and outside data are."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).resolve().parents[2]
EXAMPLES = ROOT / "scenarios" / "dispatch"
OUTSIDE = ROOT.parent / "shared" / "data"

MAP = {"file": str(EXAMPLES / "map.csv")}
CELL = {"file": str(EXAMPLES / "cell_curves.csv")}
CAPABILITY = [
    {"soc": [0, 0.02], "discharge": 0.09},
    {"soc": [0.02, 0.05], "discharge": 0.72},
    {"soc": [0.95, 1], "charge": 0.54},
]
AUXILIARIES = [
    {"temperature_c": 0, "idle": 0.00288, "full_power": 0.00633},
    {"temperature_c": 40, "idle": 0.00554, "full_power": 0.01141},
]


def efficiency(each_way=1.0):
    return {"constant_efficiency": {"charge_efficiency": each_way, "discharge_efficiency": each_way}}


def battery(model=None, **keys):
    """1 MWh and 1 MW, empty at the start and free at the end, and lossless unless a model is given."""
    return {"energy_mwh": 1, "power_mw": 1, "initial_soc": 0, "final_soc": "free", **(model or efficiency()), **keys}


def outside(name):
    if not (OUTSIDE / name).exists():
        pytest.skip(f"{name} is published data that the repository does not hold")
    return OUTSIDE / name


def wavy_prices(seed, steps, low=20):
    noise = np.random.default_rng(seed).uniform(0, 40, steps)
    return (low + 60 * (1 + np.sin(np.arange(steps) * 12 / steps)) + noise).round(2)


def write_csv(path, columns):
    pd.DataFrame(columns).to_csv(path, index=False)
    return str(path)
