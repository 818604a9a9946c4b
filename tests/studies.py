"""Small studies for the tests, written as real files."""

import json
from pathlib import Path

import numpy as np

import sstplan

ROOT = Path(__file__).parent.parent
IDEAL = {
    "energy_cost_per_kwh": 3.65,  # 10 a day per MWh over a life of one year
    "power_cost_per_kw": 0,
    "efficiency": 1,
    "end_of_life": 0,
    "idle": [0, 0, 0],
    "cycle": [0, 0],
}
ANY_CYCLES = {"step": 1, "windows": [{"hours": [0, 24], "cycles": 12}]}


def matpower(buses, generators, branches=(), dc_lines=(), base=100):
    """buses: {number: demand}; generators: (bus, least, most, cost row); branches: (from, to, r, x, rate, *more)."""

    def matrix(name, rows):
        width = max(map(len, rows), default=0)
        lines = ["\t".join(repr(float(value)) for value in [*row, *[0] * (width - len(row))]) + ";\n" for row in rows]
        return f"mpc.{name} = [\n{''.join(lines)}];\n"

    def branch(start, end, r, x, rate, tap=0, shift=0, low=-360, high=360):
        return [start, end, r, x, 0, rate, 0, 0, tap, shift, 1, low, high]

    return (
        f"function mpc = case\nmpc.version = '2';\nmpc.baseMVA = {base};\n"
        + matrix("bus", [[bus, 1, demand, 0, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9] for bus, demand in buses.items()])
        + matrix("gen", [[bus, 0, 0, 0, 0, 1, 100, 1, most, least] for bus, least, most, _ in generators])
        + matrix("branch", [branch(*each) for each in branches])
        + matrix("gencost", [cost for *_, cost in generators])
        + matrix(
            "dcline", [[a, b, 1, 0, 0, 0, 0, 1, 1, low, high, 0, 0, 0, 0, *loss] for a, b, low, high, *loss in dc_lines]
        )
        * bool(dc_lines)
    )


def quadratic(square, linear, constant=0):
    return [2, 0, 0, 3, square, linear, constant]


def piecewise(*points):
    return [1, 0, 0, len(points), *np.ravel(points)]


def days_csv(columns, weights=None):
    """Each column is one day's values, or a list of days."""
    values = np.array([np.atleast_2d(each) for each in columns.values()], dtype=float)
    _, days, steps = values.shape
    lines = [",".join(["day", "weight", "hour", *columns])]
    for day, step in np.ndindex(days, steps):
        cells = [f"{value:.10f}" for value in values[:, day, step]]
        lines.append(",".join([f"d{day + 1}", str((weights or [1] * days)[day]), f"{24 * step / steps:g}", *cells]))
    return "\n".join(lines) + "\n"


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value.item() if isinstance(value, np.generic) else value)


def write_study(folder, columns, case=None, weights=None, **keys):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "days.csv").write_text(days_csv(columns, weights))
    keys["profiles"] = {"file": "days.csv"}
    if case is not None:
        (folder / "case.m").write_text(case)
        keys["network"] = {"file": "case.m", **keys.get("network", {})}
    (folder / "study.toml").write_text("".join(f"{key} = {toml(value)}\n" for key, value in keys.items()))
    return folder / "study.toml"


def site(folder, columns, technology=None, storage=None, **keys):
    """One bus with one ideal technology, for one year, and a market that takes 1 MW each way at the column `price`."""
    keys.setdefault("strategy", ANY_CYCLES)
    keys.setdefault("markets", [{"price": "price", "import_limit_mw": 1, "export_limit_mw": 1}] * ("price" in columns))
    storage = {"technologies": ["X"], "life_years": 1, **(storage or {})}
    return write_study(folder, columns, storage=storage, technologies={"X": IDEAL | (technology or {})}, **keys)


def solve(study, overrides=None, **options):
    loaded = sstplan.load_study(study, overrides=overrides) if isinstance(study, Path) else study
    return sstplan.plan(loaded, **{"gap": 1e-5, "workers": 1, **options})


def random_study(folder, seed, linear=False, buses=(2, 3), technologies=("A",), **storage):
    """Three buses in a ring, two days of six steps, two years, and ageing fast enough to make strategies differ."""
    rng = np.random.default_rng(seed)

    def cost(slope):
        if linear:
            return piecewise(*[(mw, slope * mw + rng_square * mw**2) for mw in (0, 30, 60, 90, 130, 200)])
        return quadratic(rng_square, slope, 5)

    rng_square = rng.uniform(0.3, 0.6)
    case = matpower(
        {1: rng.uniform(0, 30), 2: rng.uniform(40, 90), 3: rng.uniform(40, 90)},
        [(bus, 0, 200, cost(rng.uniform(*slopes))) for bus, slopes in ((1, (5, 15)), (2, (40, 70)), (3, (60, 90)))],
        [
            (a, b, rng.uniform(0.01, 0.05), rng.uniform(0.05, 0.2), rng.uniform(25, 60))
            for a, b in ((1, 2), (2, 3), (1, 3))
        ],
    )
    shape = np.array([0.3, 0.35, 0.7, 0.55, 1.0, 0.6])
    columns = {"load": (shape * rng.uniform(0.7, 1.1, (2, 6))).round(4), "wind": rng.uniform(0, 1, (2, 6)).round(4)}
    known = {
        name: {
            "energy_cost_per_kwh": rng.uniform(5, 11),
            "power_cost_per_kw": rng.uniform(1, 6),
            "efficiency": rng.uniform(0.9, 0.99),
            "self_discharge_per_month": rng.uniform(0, 0.1),
            "end_of_life": rng.uniform(0.6, 0.72),
            "idle": [rng.uniform(0, 2e-4), rng.uniform(0, 1e-4), 1e-5],
            "cycle": [rng.uniform(-2e-4, 1e-4), rng.uniform(3.5e-4, 5e-4)],
        }
        for name in technologies
    }
    return write_study(
        folder,
        columns,
        case,
        weights=[2, 1],
        network={"loss_price": 0 if linear else 60, "value_of_lost_load": 400},
        demand={"profile": "load", "growth": 0.05},
        renewables=[{"bus": 3, "capacity_mw": rng.uniform(10, 60), "profile": "wind", "growth": 0.1}],
        storage={"technologies": list(technologies), "buses": list(buses), "life_years": 2, **storage},
        technologies=known,
        strategy={"step": 0.5, "windows": [{"hours": [20, 8], "cycles": 0.5}, {"hours": [8, 20], "cycles": 0.5}]},
    )
