"""The replay spends the life that the plan does, whatever else the study holds. Prices are seeded and invented."""

import numpy as np
import pytest
from pytest import approx
from replay.support import dated, replayed
from studies import solve, write_study

HOURS = np.arange(0, 24, 2)
SHAPE = 70 + 25 * np.cos((HOURS - 19) * np.pi / 6) + 20 * np.cos((HOURS - 21) * np.pi / 12)
CELL = {"energy_cost_per_kwh": 30, "power_cost_per_kw": 20, "efficiency": 0.94, "end_of_life": 0.88}


def merchant(folder, days=7, storage=None, cell=None, **keys):
    rng = np.random.default_rng(5)
    columns = {"price": 70 + (SHAPE - 70) * rng.uniform(0.3, 1.7, (days, 1)) + rng.normal(0, 6, (days, len(HOURS)))}
    file = write_study(
        folder,
        columns,
        markets=[{"price": "price", "import_limit_mw": 5, "export_limit_mw": 5}],
        storage={"technologies": ["LFP"], "life_years": 4, "discount_rate": 0.07, **(storage or {})},
        technologies={"LFP": CELL | (cell or {})},
        **keys,
    )
    return dated(file, '"all"', **columns)


def planned_and_replayed(study):
    plan = solve(study, gap=0.002, against_optimum=False)
    return plan, replayed(study, plan)


def test_a_unit_in_use_cycles_steadily_to_its_end_of_life(tmp_path):
    unit = {"technology": "LFP", "energy_mwh": 10, "power_mw": 5, "paid": True, "age_years": 3, "capacity": 0.93}
    plan, replay = planned_and_replayed(merchant(tmp_path, storage={"fixed": [unit]}))
    cycles = replay.tables["replay_operation"].cycles
    assert replay.benefit == approx(plan.benefit, rel=0.05)
    assert (replay.units[0].retired_on_day, replay.units[0].remaining_capacity) == (None, approx(0.88, abs=0.002))
    assert cycles.min() > 0.4 * cycles.max()


def test_a_warranty_is_used_up(tmp_path):
    cell = {"warranty_cycles_per_year": 150, "end_of_life": 0.6}
    plan, replay = planned_and_replayed(merchant(tmp_path, cell=cell))
    assert replay.tables["replay_operation"].cycles.tolist() == approx([150] * 4, rel=0.02)
    assert replay.benefit == approx(plan.benefit, rel=0.05)


def test_a_build_year_that_is_not_used_leaves_the_replay_as_it_was(tmp_path):
    _, alone = planned_and_replayed(merchant(tmp_path))
    plan, replay = planned_and_replayed(merchant(tmp_path, storage={"build_years": [1, 4]}))
    assert [unit.build_year for unit in plan.units] == [1]
    assert replay.benefit == approx(alone.benefit, rel=0.01)


@pytest.mark.parametrize("direction", ["down", "up"])
def test_a_worthless_reserve_leaves_the_price_for_wear_as_it_was(tmp_path, direction):
    reserve = {"name": "tiny", "direction": direction, "price": 0.001, "backing_hours": 1}
    without, with_it = (
        planned_and_replayed(merchant(tmp_path, cell={"end_of_life": 0.5}, reserves=each))[1].tables["replay_operation"]
        for each in ([], [reserve])
    )
    assert with_it.wear_price_per_mwh[0] == approx(without.wear_price_per_mwh[0], rel=0.05)
    assert without.wear_price_per_mwh[0] > 0.1
