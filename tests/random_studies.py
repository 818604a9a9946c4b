"""Seeded small studies that mix all the planner's features, and the check of each against the MILP."""

import math
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from unittest.mock import patch

import numpy as np
from oracles import BIG_MWH, by_milp, every_unit, optimum
from replay.support import dated
from studies import matpower, piecewise, solve, write_study

import sstplan
from sstplan.grid.network import Store
from sstplan.planning.aggregation import sample, sequence
from sstplan.study.planning.basis import on_basis

GAP, LOOSE_GAP = 1e-4, 0.1
"""At the loose one, a search on aggregated time stops there, and its bound is the result's."""
KINDS = ("ring", "ring", "feeder", "site", "meter")
RATCHET = {"share": 0.9, "months_back": 11}


def add_project(keys, rng, money, bus, metered):
    """Add some of finance, plants, backup, emissions and the rules of a bill to the keys, and give their names."""
    between, names = rng.uniform, []

    def maybe(name, chance):
        names.extend([name] * bool(chosen := rng.random() < chance))
        return chosen

    if maybe("finance", 0.5):
        debt = {"share": between(0, 0.7), "interest_rate": between(0.02, 0.1), "years": int(rng.integers(1, 5))}
        terms = {"inflation": 0.03, "tax_rate": between(0.1, 0.4), "tax_credit": between(0, 0.2), "grant": 0.05}
        keys["finance"] = terms | {"residual_value": 0.1, "debt": debt, "depreciation": int(rng.integers(1, 5))}
    for technology in keys["technologies"].values() if maybe("window", 0.3) else ():
        technology |= {"min_soc": between(0, 0.2), "max_soc": between(0.8, 1), "availability": between(0.85, 1)}
    if maybe("plants", 0.5):
        plant = {**bus, "profile": "wind", "growth": -0.03, "cost_per_kw": money * between(100, 700)}
        plant |= {"fixed_om_per_kw_year": 9 * money, "new_mw" if rng.random() < 0.15 else "max_mw": between(20, 200)}
        keys["renewables"] = [*keys.get("renewables", ()), plant]
    if "renewables" in keys and "markets" in keys and maybe("feed-in", 0.25):
        keys["renewables"][-1] |= {"feed_in_price": money * between(20, 90), "shares_export_limit": rng.random() < 0.7}
    if not bus and maybe("backup", 0.4):
        keys["backup"] = {
            "hours": between(2, 14),
            "demand_share": between(0.05, 0.4),
            "generation_share": between(0, 0.1),
        }
    if maybe("emissions", 0.3):
        rates = {"gen 1": between(0.5, 1)} if bus else {"markets[1]": between(0.5, 1)}
        keys["emissions"] = {"tonnes_per_mwh": rates, "max_tonnes_per_year": between(5e4, 2.5e5)}
    if metered:
        (market,), rise = keys["markets"], money * between(-20, 50)
        market |= {"tiers": [{"above_kwh": between(1e7, 3e7), "surcharge": rise}]} if maybe("tiers", 0.5) else {}
        if maybe("demand tiers", 0.4):
            market["demand_charges"][0]["tiers"] = [
                {"above_kw": between(3e4, 6e4), "price_per_kw": money * between(0, 1)}
            ]
        market |= {"minimum_bill_per_month": money * between(5e5, 2.5e6)} if maybe("monthly minimum", 0.35) else {}
        market |= {"minimum_bill_per_year": money * between(5e6, 2.5e7)} if maybe("yearly minimum", 0.2) else {}
        if maybe("net metering", 0.5):
            market |= {"export_limit_mw": between(20, 200), "net_metering": {"credits": "money"}}
            if maybe("credits in kWh", 0.5):
                market |= {"price": 50 * money, "periods": [{"hours": [12, 24], "price": 95 * money}]}
                market["net_metering"] = {"surplus_price": money * rng.choice([0, 20])}
    return names


def add_risk(keys, columns, rng):
    """Add some of growth curves and futures with their own columns to the keys, and give their names."""
    names = []
    if rng.random() < 0.5:
        names.append("curves")
        keys["storage"]["life_years"] = 3 if "build_years" not in keys["storage"] else 2
        for table in (keys["demand"], *keys.get("markets", ()), *keys.get("reserves", ()), *keys.get("renewables", ())):
            table["growth"] = rng.uniform(-0.25, 0.25, 2).tolist()
        for technology in keys["technologies"].values():
            technology["cost_growth"] = [rng.uniform(-0.5, 0), 0.3]
    if rng.random() < 0.6:
        names.append("own columns")
        used = [
            "load",
            *["price"] * bool(keys.get("markets", [{}])[0].get("price") == "price"),
            *["wind"] * ("renewables" in keys),
        ]
        own = [name for name in used if rng.random() < 0.7]
        columns |= {f"other_{name}": columns[name] * rng.uniform(0.6, 1.1, columns[name].shape) for name in own}
        other = {"name": "other", "probability": 0.4, "columns": {name: f"other_{name}" for name in own}}
        keys["futures"] = [{"name": "same", "probability": 0.6}, other | {"reserve_price_growth": [-0.5, 0.2]}]
    return names


def draw(folder, seed):
    """A study, and the names of its features."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    between, features, money = rng.uniform, [kind], 10.0 ** rng.choice([0, 0, 0, -3, 3])

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def maybe(name, chance, keys):
        chosen = rng.random() < chance
        features.extend([name] * chosen)
        return keys if chosen else {}

    def technology():
        own = {
            "energy_cost_per_kwh": money * between(3, 11),
            "power_cost_per_kw": money * between(0.5, 6),
            "efficiency": between(0.88, 0.99),
            "self_discharge_per_month": between(0, 0.1),
            "end_of_life": between(0.6, 0.75),
            "idle": [between(0, 2e-4), between(0, 1e-4), 1e-5],
            "cycle": [between(-2e-4, 1e-4), between(3e-4, 5e-4)],
            "cost_growth": between(-0.5, 0),
        }
        powers = {"idle": [1e-3, 2e-3, 1e-3], "idle_exponent": 0.55, "cycle": [4e-4, 1e-3], "cycle_exponent": 0.83}
        own |= maybe("powers", 0.15, powers)
        own |= maybe("upkeep", 0.2, {"fixed_om_per_kw_year": 0.3 * money, "variable_om_per_mwh": 2 * money})
        own |= maybe("warranty", 0.12, {"warranty_cycles_per_year": between(80, 300)})
        return own | maybe("losses", 0.06, pick({"quadratic": {"rho": 0.2}}, {"hull": {"planes": 2}}))

    def generator(bus, slope):
        square = between(0.3, 0.6)
        return bus, 0, 200, piecewise(*[(mw, money * (slope * mw + square * mw**2)) for mw in (0, 30, 60, 110, 200)])

    networked, steps = kind in ("ring", "feeder"), 4 if kind == "meter" else pick(4, 6)
    in_order = kind == "meter" or bool(maybe("linked", 0.2, {1: 1}))
    days = pick(3, 5) if in_order else pick(1, 2)
    shape = np.interp(np.linspace(0, 5, steps), range(6), [0.3, 0.35, 0.7, 0.55, 1.0, 0.6])
    columns = {"load": shape * between(0.7, 1.1, (days, steps)), "wind": between(0, 1, (days, steps))}
    columns["price"] = money * (120 * shape * between(0.6, 1.4, (days, steps)) - pick(0, 0, 55))
    keys, case, bus, buses = {"demand": {"profile": "load", "growth": 0.05}}, None, {}, {}
    keys["network"] = network = {"value_of_lost_load": 400 * money}
    if networked:
        bus, buses = {"bus": 3}, {"buses": pick([3], [2, 3], [2, 3])}
        ends = ((1, 2), (2, 3), (1, 3))[: 3 if kind == "ring" else 2]
        lines = [(a, b, *between(0.03, 0.07, 2), between(25, 60) * (1 if kind == "ring" else 2)) for a, b in ends]
        plants = [generator(1, between(5, 15)), generator(2, between(40, 70)), generator(3, between(60, 90))]
        case = matpower({1: between(0, 30), 2: between(30, 70), 3: between(30, 70)}, plants[: len(ends) * 2 - 3], lines)
        upgrade = {"buses": [1, 2], "cost_per_kw": money * between(20, 250), "max_mw": 25}
        network |= {"loss_price": 0} | maybe("upgrades", 0.2, {"upgrades": [upgrade]})
        if kind == "ring":
            network |= maybe("outages", 0.25, {"contingencies": "all", "emergency_rating": between(1.1, 1.6)})
        else:
            network |= maybe("voltages", 0.7, {"voltage_limits": [between(0.94, 0.96), 1.05]})
    else:
        columns["load"] *= 60
        del keys["network"]
    market = {**bus, "price": "price", "import_limit_mw": between(20, 90), "export_limit_mw": between(0, 40)}
    if kind == "meter":
        charge = {"price_per_kw": money * between(0.02, 0.4)} | pick({}, {"hours": [12, 24]}, {"ratchet": RATCHET})
        market = {"price": "price", "export_limit_mw": 0, "demand_charges": [charge]}
    keys |= maybe("market", 0.3 if networked else 1, {"markets": [market]})
    plant = {**bus, "capacity_mw": between(10, 60), "profile": "wind", "growth": 0.1}
    keys |= maybe("renewables", 0.6, {"renewables": [plant]})
    futures = [{"name": "slow", "probability": 0.7}, {"name": "fast", "probability": 0.3, "demand_growth": 0.25}]
    keys |= maybe("futures", 0.1, {"futures": futures})
    reserve = {"name": "r", "direction": pick("up", "down", "both"), "price": money * between(2, 12), "growth": -0.2}
    reserve |= {"block_hours": 12, "backing_hours": 0.75, "activation": pick(0, 0.04), "limit_mw": between(5, 30)}
    keys |= maybe("reserves", 0.15, {"reserves": [reserve]})

    names = ["A", *maybe("two technologies", 0.25, {"B": 1})]
    storage = {"technologies": names, **buses, "life_years": 2, "discount_rate": pick(0, 0.07, 0.2)}
    unit = {**bus, "technology": "A", "energy_mwh": 60, "power_mw": 15, "paid": pick(True, False)}
    firm = pick({"min_power_mw": between(5, 30)}, {"price_per_kw_year": money * between(0.5, 3)})
    options = {
        "max_sites": 1,
        "site_cost": money * between(1e4, 9e4),
        "min_energy_mwh": between(30, 120),
        "min_power_mw": between(5, 20),
        "max_energy_mwh": between(60, 150),
        "max_power_mw": between(15, 40),
        "max_bus_energy_mwh": between(30, 100),
        "budget": money * between(4e5, 1e6),
        "min_duration_hours": between(2, 7),
        "max_duration_hours": between(7, 9),
        "retire_early": True,
        "build_years": [1, 2],
        "firm": {"duration_hours": between(2, 6), **firm},
        "fixed": [unit | pick({}, {"paid": True, "age_years": 2, "capacity": 0.93})],
    }
    for name, value in options.items():
        storage |= maybe(name, 0.11, {name: value})
    halves = [{"hours": [18, 6], "cycles": 0.5}, {"hours": [6, 18], "cycles": 0.5}]
    halves = halves if steps == 4 else [{"hours": [20, 8], "cycles": 0.5}, {"hours": [8, 20], "cycles": 0.5}]
    candidates = len(names) * len(buses.get("buses", [1])) * len(storage.get("build_years", [1]))
    whole = [{"hours": [0, 24], "cycles": pick(0.5, 1)}]
    strategy = {
        "step": 0.5,
        "windows": pick(halves, whole) if candidates * days <= 4 else whole,
    }  # For the MILP's sake.
    strategy |= {"limits": "daily"} | maybe("yearly", 1 if in_order else 0.3, {"limits": "yearly"})
    strategy |= maybe("start of year", 0.15, {"ageing": "start_of_year"})
    if in_order and maybe("counted wear", 0.4, {1: 1}):
        strategy = {}
    if in_order and "markets" in keys:
        market |= maybe("growing prices", 0.4, {"growth": between(-0.2, 0.2)})
    features += ["aggregated"] * (in_order or seed % 3 == 0)
    keys |= {"storage": storage, "strategy": strategy, "technologies": {name: technology() for name in names}}
    if project := seed % 4 in (0, 3):
        features += add_project(keys, np.random.default_rng([seed, 1]), money, bus, kind == "meter")
    if seed % 7 in (1, 4):
        features += add_risk(keys, columns, np.random.default_rng([seed, 2]))
    file = write_study(folder, columns, case, [2, 1, 1, 1, 1][:days], **keys)
    start = "2023-01-30" if project else "2023-01-01"
    study = sstplan.load_study(dated(file, '"all"', start, **columns) if in_order else file)
    if networked and maybe("store", 0.1, {1: 1}):
        store = Store("pumped", 3, 7, 5, 40, 0.9, 0.82, 0.002, 1.5 * money)
        study = replace(study, network=replace(study.network, stores=(store,)))
    return study, features, money


@contextmanager
def aggregating():
    """Let the smallest study take the path of a large one: a sample of days, stages, and a year at a time."""
    with (
        patch.object(sequence, "AGGREGATED_FROM", 0),
        patch.multiple(sample, FEWEST_DAYS=2, MOST_DAYS=2, LEAST_SAVING=1),
    ):
        yield


def _check_counted(study, plan, money):
    """Against the Pyomo model with the plan's strategies, and with those of a closer search on single years."""
    closer = solve(on_basis(study, plan.windows, plan.details), gap=10 * GAP, against_optimum=False)
    with_own, with_closer = (
        optimum(sstplan.pyomo_model(study, each), money) for each in (plan, replace(closer, details=plan.details))
    )
    noise = 1e-6 * (abs(plan.cost) + abs(plan.baseline_cost)) + 2e-4 * money
    if plan.status != "optimal":
        return f"{plan.status} at a gap of {plan.gap}"
    if with_own > plan.cost + noise or plan.lower_bound > min(with_own, with_closer) + noise:
        return f"the plans at {with_own} and {with_closer} do not suit {plan.lower_bound} and {plan.cost}"
    return "agrees"


def check(folder, seed):
    """The study's features, and "agrees", "refused" or what is wrong."""
    try:
        study, features, money = draw(folder, seed)
    except sstplan.InputError as error:  # Limits that contradict each other.
        return [], "refused" if "storage." in str(error) or "the least unit" in str(error) else f"not read: {error}"
    try:
        with aggregating() if "aggregated" in features else nullcontext():
            plan = solve(
                study,
                gap=LOOSE_GAP if "aggregated" in features and seed % 2 else GAP * 10**study.counted,
                against_optimum=False,
            )
    except sstplan.InputError as error:
        if study.counted:  # It has too many strategies for the MILP to confirm that.
            return features, "refused"
        if any(each.fixed and not list(every_unit(study, each)) for each in study.candidates):
            return features, "refused"
        best = by_milp(study, money)
        endless = "without limit" in str(error) and by_milp(study, money, 2 * BIG_MWH) < best - 1e-3 * money
        return features, "refused" if endless or math.isinf(best) else f"refused, but has an optimum: {error}"
    if study.counted:
        return features, _check_counted(study, plan, money)
    best = by_milp(study, money, max([BIG_MWH, *(2 * unit.energy_mwh for unit in plan.units)]))
    noise = 1e-7 * (abs(best) + abs(plan.baseline_cost)) + 2e-4 * money
    if plan.status != "optimal":
        return features, f"{plan.status} at a gap of {plan.gap}"
    if not plan.lower_bound - noise <= best <= plan.cost + noise:
        return features, f"the optimum {best} is not between {plan.lower_bound} and {plan.cost}"
    return features, "agrees"
