"""The AC power flow, against pandapower's own on the nets as pandapower holds them."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandapower
import pandapower.networks
import pandas as pd
import pytest
from pytest import approx
from replay.support import replayed
from studies import ROOT, matpower, quadratic, write_study

import sstplan
from sstplan.grid.ac import Injections, PowerFlow
from sstplan.grid.read import from_pandapower, read_network


def substation():
    """Every kind of element that has AC data of its own."""
    net = pandapower.create_empty_network(sn_mva=10, f_hz=60)
    high, middle, low, far, beside, last = (pandapower.create_bus(net, kv) for kv in (110, 20, 10, 20, 20, 0.4))
    pandapower.create_ext_grid(net, high, 1.02)
    pandapower.create_transformer3w(net, high, middle, low, "63/25/38 MVA 110/20/10 kV", tap_pos=2)
    pandapower.create_line(net, middle, far, 6, "NA2XS2Y 1x185 RM/25 12/20 kV", parallel=2)
    pandapower.create_impedance(net, middle, far, 0.2, 0.4, 20, bf_pu=0.01, bt_pu=0.02)
    pandapower.create_switch(net, far, beside, "b")
    pandapower.create_transformer(net, beside, last, "0.63 MVA 20/0.4 kV", tap_pos=-1)
    pandapower.create_load(net, far, 6, 2, scaling=0.9)
    pandapower.create_motor(net, last, 0.3, 0.85, efficiency_percent=90)
    pandapower.create_sgen(net, beside, 1, 0.3)
    pandapower.create_gen(net, low, 4, 1.03, min_q_mvar=-1, max_q_mvar=1)
    pandapower.create_shunt(net, far, -0.5, 0.01, step=2, max_step=2)
    pandapower.create_ward(net, low, 1, 0.4, 0.5, 0.2)
    return net


def injections(network, generation, reserve=None):
    demand = np.array([bus.demand_mw for bus in network.buses])
    net = [generation.get(bus.id, 0) - bus.demand_mw - bus.constant_mw for bus in network.buses]
    return Injections(np.array(net), demand, np.zeros(len(demand)) if reserve is None else np.array(reserve), 0.0)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("make", [substation, pandapower.networks.case14])
def test_voltages_flows_and_losses_are_pandapowers(make):
    net = make()
    network = from_pandapower(net)
    pandapower.runpp(net, enforce_q_lims=True, numba=False)
    generation = net.gen.groupby("bus")["p_mw"].sum().add(net.sgen.groupby("bus")["p_mw"].sum(), fill_value=0)
    flow = PowerFlow(network).solve(injections(network, generation.to_dict()))
    assert flow.voltage[: len(net.bus)] == approx(net.res_bus["vm_pu"].to_numpy(), abs=1e-6)
    losses = sum(net[f"res_{table}"]["pl_mw"].sum() for table in ("line", "trafo", "trafo3w", "impedance"))
    assert flow.losses_mw == approx(losses, rel=1e-5)
    ends = [np.hypot(net.res_line[f"p_{end}_mw"], net.res_line[f"q_{end}_mvar"]) for end in ("from", "to")]
    assert flow.mva[: len(net.line)] == approx(np.maximum(*ends).to_numpy(), rel=1e-5)


@pytest.mark.filterwarnings("ignore")
def test_a_matpower_case_gives_the_flow_of_pandapowers_copy():
    net, network = pandapower.networks.case9(), read_network(ROOT / "networks" / "ieee9.m")
    net.gen.drop(1, inplace=True)  # The project's case has a wind farm at bus 3, which holds no voltage.
    pandapower.create_sgen(net, 2, 85)
    pandapower.runpp(net, numba=False)
    flow = PowerFlow(network).solve(injections(network, {2: 163, 3: 85}))
    assert flow.voltage == approx(net.res_bus["vm_pu"].to_numpy(), abs=1e-6)


def test_the_losses_are_shared_by_the_reserve_and_not_left_to_the_slack():
    network = read_network(ROOT / "networks" / "ieee9.m")
    reserve = [0, 100, 0, 0, 0, 0, 0, 0, 0]
    power_flow = PowerFlow(network)
    flow = power_flow.solve(injections(network, {1: 100, 2: 130, 3: 85}, reserve))
    assert flow.losses_mw > 3
    assert power_flow.net.res_ext_grid["p_mw"].item() == approx(0, abs=0.1 * flow.losses_mw)


def feeder(folder, load, x, edit=lambda text: text):
    case = matpower({1: 0, 2: 100}, [(1, 0, 500, quadratic(0.1, 10))], [(1, 2, 0.02, x, 100)])
    unit = {"bus": 2, "technology": "LFP", "energy_mwh": 240, "power_mw": 20}
    storage = {"technologies": [], "fixed": [unit], "life_years": 1}
    study = write_study(folder, {"load": load}, edit(case), demand={"profile": "load"}, storage=storage)
    return replayed(study, ac=True)


def test_an_overload_and_a_low_voltage_that_the_plan_removes(tmp_path):
    """By hand, for 1 per unit without storage: V⁴ - (1 - 2r)V² + r² + x² = 0, and the current is 1 / V."""
    result = feeder(tmp_path, [0.4, 1.0], 0.4)
    voltage = np.sqrt(np.roots([1, -0.96, 0.02**2 + 0.4**2]).max())
    ac, hours = result.details["ac"], result.tables["replay_ac"].set_index(["hour", "case"])
    assert (ac["baseline"]["lowest_voltage"], ac["baseline"]["highest_loading"]) == approx((voltage, 1 / voltage))
    assert hours.loc[(12, "baseline"), ["losses_mw", "approximate_losses_mw"]].tolist() == approx([2 / voltage**2, 2])
    assert [ac[case]["overloaded_hours"] for case in ("plan", "baseline")] == [0, 1]
    assert [ac[case]["voltage_violation_hours"] for case in ("plan", "baseline")] == [0, 1]
    assert result.tables["replay_ac_violations"]["label"].tolist() == ["branch 1 (1-2)", "bus 2"]
    assert -0.25 < ac["baseline"]["loss_error"] < ac["plan"]["loss_error"] < 0


def test_an_hour_beyond_voltage_collapse_is_counted(tmp_path):
    """By hand: a reactance of 0.8 carries at most 1 / 1.6 per unit to a load that holds no voltage."""
    result = feeder(tmp_path, [0.2, 1.0], 0.8)
    assert [result.details["ac"][case]["not_converged"] for case in ("plan", "baseline")] == [1, 1]
    assert any("does not converge in 1 of 2" in warning for warning in result.warnings)


def test_a_bad_reactive_value_skips_the_check_and_says_where(tmp_path):
    result = feeder(
        tmp_path, [0.4, 1.0], 0.1, lambda text: text.replace("2.0\t1.0\t100.0\t0.0", "2.0\t1.0\t100.0\tNaN")
    )
    assert "bus 2" in result.details["ac"]["skipped"]
    assert any("was not run" in warning for warning in result.warnings)


def test_a_network_that_pandapower_refuses_only_skips_the_check(monkeypatch):
    def refuse(*_, **__):
        raise UserWarning("two set points at one bus")

    study = sstplan.load_study(ROOT / "scenarios" / "ieee9.toml", overrides={"storage.buses": [5]})
    plan = sstplan.plan(study, gap=0.1, workers=1)
    monkeypatch.setattr(pandapower, "runpp", refuse)
    replay = sstplan.replay(study, plan, workers=1)
    assert replay.units
    assert any("was not run" in each and "two set points" in each for each in replay.warnings)


def test_worker_processes_give_the_same_check(monkeypatch):
    study = sstplan.load_study(ROOT / "scenarios" / "ieee9.toml", overrides={"storage.buses": [5]})
    plan = sstplan.plan(study, gap=0.1, workers=1)
    here = sstplan.replay(study, plan, workers=1).tables["replay_ac"]
    monkeypatch.setattr("sstplan.parallel.pools.START_AFTER_SECONDS", 0)
    monkeypatch.setattr("sstplan.assessment.replay.ac_check.SHARED_FROM_BUSES", 1)
    monkeypatch.setattr(pandapower, "runpp", None)  # Only the workers can run it.
    assert len(here) > 2
    pd.testing.assert_frame_equal(sstplan.replay(study, plan, workers=2).tables["replay_ac"], here)


def test_threads_that_share_a_power_flow_get_their_own_hours():
    """As on a cluster's worker. Against the same hours, one after another."""
    network = read_network(ROOT / "networks" / "ieee9.m")
    power_flow, hours = PowerFlow(network), [injections(network, {2: mw, 3: 85}) for mw in range(40, 200, 20)]
    with ThreadPoolExecutor(4) as pool:
        together = [flow.losses_mw for flow in pool.map(power_flow.solve, hours)]
    assert together == [power_flow.solve(each).losses_mw for each in hours]
