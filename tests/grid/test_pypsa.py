"""PyPSA networks, against PyPSA's own optimum."""

from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sstplan
from sstplan.grid.read import read_network

NO_STORAGE = {"storage": {"technologies": [], "life_years": 1}}
pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def net(require):
    """Two voltage levels, a typed line, a link and pumped storage, over a day in steps of three hours."""
    require(find_spec("pypsa"), "PyPSA is not installed")
    import pypsa

    rng, net = np.random.default_rng(0), pypsa.Network()
    net.set_snapshots(pd.date_range("2024-03-01", periods=8, freq="3h"))
    net.snapshot_weightings.loc[:, :] = 3.0
    net.add("Bus", ["1", "north", "7", "low"], v_nom=[380, 380, 380, 220], x=[1, 2, 3, 4], y=[1, 3, 1, 0])
    net.add("Line", "a", bus0="1", bus1="north", type="Al/St 240/40 4-bundle 380.0", length=80, s_nom=90, s_max_pu=0.7)
    net.add("Line", ["b", "c"], bus0=["north", "1"], bus1=["7", "7"], x=[30, 12], r=[3, 1], s_nom=[80, 60])
    net.add(
        "Transformer", ["t", "u"], bus0=["7", "north"], bus1="low", x=[0.1, 0.08], s_nom=[100, 40], tap_ratio=[1.05, 1]
    )
    net.add("Link", "cable", bus0="1", bus1="low", p_nom=15, efficiency=0.93)
    net.add("Generator", "wind", bus="1", p_nom=200, p_max_pu=rng.uniform(0, 1, 8))
    net.add("Generator", "gas", bus="low", p_nom=200, marginal_cost=rng.uniform(50, 120, 8))
    net.add("Load", ["x", "y"], bus="low", p_set=pd.DataFrame(rng.uniform(20, 70, (8, 2)), net.snapshots, ["x", "y"]))
    net.add("Load", "z", bus="north", p_set=12)
    keys = {"efficiency_store": 0.9, "efficiency_dispatch": 0.8, "standing_loss": 0.01, "marginal_cost": 2}
    net.add("StorageUnit", "lake", bus="7", p_nom=10, p_min_pu=-0.7, max_hours=5, cyclic_state_of_charge=True, **keys)
    return net


@pytest.mark.parametrize("form", ["memory", "grid.nc", "folder"])
def test_the_baseline_is_pypsas_optimum(net, tmp_path, form):
    if form == "memory":
        study = sstplan.load_study(NO_STORAGE, network=net)
    else:
        (net.export_to_netcdf if form == "grid.nc" else net.export_to_csv_folder)(tmp_path / form)
        study = sstplan.load_study(NO_STORAGE | {"network": {"file": str(tmp_path / form)}})
    net.optimize(log_to_console=False)
    assert sstplan.plan(study, workers=1).baseline_cost == approx(net.objective, rel=1e-7)


def test_names_stay_names_from_the_study_to_the_report(net, tmp_path):
    keys = {"storage": {"technologies": ["LFP"], "buses": ["1", 7], "life_years": 2}}
    keys["technologies"] = {"LFP": {"energy_cost_per_kwh": 10, "power_cost_per_kw": 5}}
    study = sstplan.load_study(keys, network=net)
    sstplan.plan(study, workers=1, gap=0.01).save(tmp_path)
    plan = sstplan.load_plan(tmp_path)
    assert {unit.bus for unit in plan.units} == set(plan.tables["dispatch"]["bus"]) <= {"1", "7"}
    replay = sstplan.replay(study, plan, workers=1)
    assert replay.benefit == approx(plan.benefit, rel=0.05)
    replay.save(tmp_path), sstplan.write_report(tmp_path)
    assert f"Bus {plan.units[0].bus}" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_what_is_not_modelled_is_named(net):
    net.generators.loc["gas", "committable"] = True
    assert any("committable" in each and "gas" in each for each in sstplan.load_study(NO_STORAGE, network=net).warnings)
    net.storage_units.loc["lake", "inflow"] = 3.0
    with pytest.raises(sstplan.InputError, match="storage unit lake: inflow"):
        sstplan.load_study(NO_STORAGE, network=net)


def test_snapshots_must_be_whole_days(net):
    net.set_snapshots(net.snapshots[:5])
    with pytest.raises(sstplan.InputError, match="not whole days"):
        sstplan.load_study(NO_STORAGE, network=net)


def test_a_folder_that_pypsa_would_misread_is_refused_or_warned_of(net, tmp_path):
    """PyPSA itself reads most of these without an error, and with no demand or no generator."""
    net.export_to_csv_folder(tmp_path)

    def read(name, old, new, encoding="utf-8"):
        text = (tmp_path / name).read_text()
        (tmp_path / name).write_text(text.replace(old, new), encoding=encoding)
        try:
            return " ".join(read_network(tmp_path).warnings)
        except sstplan.InputError as error:
            return str(error)
        finally:
            (tmp_path / name).write_text(text)

    assert read("buses.csv", "\n", "\r\n \r\n", "utf-8-sig") == ""
    for change, words in [
        (("loads-p_set.csv", ",", ";"), "loads-p_set.csv, line 1: the cells are not separated by commas"),
        (("loads-p_set.csv", ",x", ",X"), "pass over the column 'X'. Head it 'x'"),
        (("loads-p_set.csv", ",x", ",w"), "name no component are left out (1): w"),
        (("buses.csv", "v_nom", " V nom"), "Head it 'v_nom'"),
        (("buses.csv", "220.0", "220,0"), "line 5: there are more cells than headings"),
        (("buses.csv", "", "", "utf-16"), "buses.csv: PyPSA reads only UTF-8"),
        (("generators.csv", "gas", "wind"), "line 3: 'wind' is also on line 2"),
        (("generators.csv", "gas", ",,\ngas"), "line 3: PyPSA takes this row of empty cells for data"),
        (("generators.csv", "200.0", ""), "Empty cells of p_nom in generators.csv are taken as 0"),
        (("snapshots.csv", "3.0", "#REF!"), "line 2, column 'objective': '#REF!' is not a number"),
    ]:
        assert words in read(*change)
