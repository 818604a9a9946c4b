"""The meaning of a pandapower net. Flows come from `rundcpp`, costs from `rundcopp`, and the rest by hand."""

import copy
import math
import random
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from grid.support import dc_flows
from pandapower.control import Characteristic
from scipy.optimize import linprog

from sstplan.errors import InputError
from sstplan.grid.network import DcLine, Piecewise, Polynomial
from sstplan.grid.read import bundled_network, from_pandapower, read_network
from sstplan.grid.topology import islands

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

NETWORKS = Path(__file__).parents[2] / "networks"


@pytest.fixture(scope="module")
def template():
    """Buses 10 and 11 at 110 kV, 20 at 20 kV and 30 at 10 kV, meshed so that every impedance shows in the flows."""
    net = pp.create_empty_network(sn_mva=10)
    pp.create_buses(net, 4, [110, 110, 20, 10], index=[10, 11, 20, 30])
    pp.create_ext_grid(net, 10)
    pp.create_line_from_parameters(net, 10, 11, 30, 0.1, 0.4, 10, 0.5, parallel=2, df=0.8, max_loading_percent=90)
    pp.create_transformer_from_parameters(
        net, 10, 20, 40, 112, 21, 0.5, 12, 300, 2, parallel=2, df=0.9, max_loading_percent=50
    )
    pp.create_transformer3w_from_parameters(
        net, 11, 20, 30, 115, 20.5, 10, 60, 40, 25, 10, 11, 12, 0.3, 0.4, 0.5, 200, 1, max_loading_percent=80
    )
    pp.create_impedance(net, 11, 30, 0.01, 0.3, 50)
    pp.create_loads(net, [20, 30], [30, 12], scaling=[1, 0.5])
    return net


@pytest.fixture
def net(template):
    return copy.deepcopy(template)


def change(net, table, **cells):
    for column, value in cells.items():
        net[table][column] = value


def assert_flows_match(net):
    network = from_pandapower(net)
    injected = dict.fromkeys(network.index, 0.0)
    for one in network.generators:
        if one.in_service and not one.external_grid:
            injected[one.bus] += one.max_mw
    for one in network.dc_lines:
        injected[one.from_bus] -= one.max_mw
        injected[one.to_bus] += one.max_mw * (1 - one.loss_share) - one.loss_mw
    flows = dc_flows(network, int(net.ext_grid.bus.iloc[0]), injected)
    ours = {label.split(" (")[0]: flow for label, flow in flows.items() if not label.startswith("switch")}
    pp.rundcpp(net, numba=False)
    theirs = {}
    for table, column in (("line", "p_from_mw"), ("impedance", "p_from_mw"), ("trafo", "p_hv_mw")):
        theirs |= {f"{table} {index}": flow for index, flow in net[f"res_{table}"][column].fillna(0).items()}
    for side, sign in (("hv", 1), ("mv", -1), ("lv", -1)):
        arms = net.res_trafo3w[f"p_{side}_mw"].fillna(0)
        theirs |= {f"trafo3w {index} {side}": sign * flow for index, flow in arms.items()}
    assert dict.fromkeys(theirs, 0) | ours == pytest.approx(theirs, abs=1e-6)
    return network


def tap(table, side, kind="Ratio", percent=1.5, degree=0.0, **more):
    cells = {"tap_side": side, "tap_changer_type": kind, "tap_step_percent": percent, "tap_step_degree": degree}
    return lambda net: change(net, table, tap_pos=4.0, tap_neutral=1.0, **cells, **more)


def tap_table(net):
    tap("trafo", "lv", tap_dependency_table=True, id_characteristic_table=0)(net)
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [3, 4], "voltage_ratio": [1, 1.04], "angle_deg": [0, 2.0]}
        | {"vk_percent": [12, 14.0], "vkr_percent": 0.6}
    )


def second_tap(net):
    tap("trafo", "hv")(net)
    change(net, "trafo", tap2_pos=2.0, tap2_neutral=0.0, tap2_side="lv", tap2_changer_type="Ideal")
    change(net, "trafo", tap2_step_degree=1.0, tap2_step_percent=0.0)


def coupled(z_ohm=0.0, closed=True):
    def add(net):
        pp.create_bus(net, 110, index=12)
        pp.create_line_from_parameters(net, 10, 12, 5, 0.1, 0.4, 10, 0.5)
        pp.create_switch(net, 12, 11, "b", closed=closed, z_ohm=z_ohm)

    return add


def dead_bus(net):
    net.bus.loc[30, "in_service"] = False


ODDITIES = {
    "plain": lambda net: None,
    "tap on hv": tap("trafo", "hv"),
    "tap on lv, at an angle": tap("trafo", "lv", degree=60.0),
    "symmetrical shifter": tap("trafo", "hv", "Symmetrical", degree=90.0),
    "ideal shifter in degrees": tap("trafo", "lv", "Ideal", 0.0, 2.0),
    "ideal shifter in percent": tap("trafo", "hv", "Ideal"),
    "tap without a type": tap("trafo", "hv", None),
    "tap table": tap_table,
    "second tap": second_tap,
    "vector group": lambda net: change(net, "trafo", shift_degree=5.0),
    "hv bus at the lower voltage": lambda net: change(net, "trafo", hv_bus=20, lv_bus=10, vn_hv_kv=21, vn_lv_kv=112),
    "negative reactance": lambda net: change(net, "line", x_ohm_per_km=-0.1),
    "three-winding tap": tap("trafo3w", "mv", degree=20.0),
    "three-winding tap on hv": tap("trafo3w", "hv"),
    "tap at the star point": tap("trafo3w", "lv", degree=20.0, tap_at_star_point=True),
    "hv tap at the star point": tap("trafo3w", "hv", tap_at_star_point=True),
    "three-winding shifts": lambda net: change(net, "trafo3w", shift_mv_degree=3.0, shift_lv_degree=-2.0),
    "closed coupler": coupled(),
    "coupler with impedance": coupled(3.0),
    "open coupler": coupled(closed=False),
    "open line": lambda net: pp.create_switch(net, 11, 0, "l", closed=False),
    "open transformer": lambda net: pp.create_switch(net, 20, 0, "t", closed=False),
    "open winding": lambda net: pp.create_switch(net, 20, 0, "t3", closed=False),
    "bus out of service": dead_bus,
    "transformer out of service": lambda net: change(net, "trafo3w", in_service=False),
    "static generators": lambda net: pp.create_sgens(net, [20, 30], [8, -3], scaling=0.5),
    "generator": lambda net: pp.create_gen(net, 30, 9, scaling=0.5),
    "motor": lambda net: pp.create_motor(net, 30, 2, 0.9, efficiency_percent=80, loading_percent=70, scaling=2),
    "storage": lambda net: pp.create_storage(net, 30, -2, 10),
    "shunt": lambda net: pp.create_shunt(net, 30, 1, p_mw=0.5, vn_kv=11, step=2, max_step=2),
    "ward": lambda net: pp.create_ward(net, 20, 3, 1, 2, 1),
    "extended ward": lambda net: pp.create_xward(net, 20, 3, 1, 2, 1, 0.1, 4, 1.0),
    "dc line": lambda net: pp.create_dcline(net, 10, 30, 5, 2, 0.1, 1, 1),
    "reversed dc line": lambda net: pp.create_dcline(net, 20, 30, -5, 2, 0.1, 1, 1),
}


@pytest.mark.parametrize("oddity", ODDITIES)
def test_signed_flows_match_pandapower(net, oddity):
    ODDITIES[oddity](net)
    assert_flows_match(net)


@pytest.mark.parametrize("seed", range(6))
def test_random_mixtures_match_pandapower(net, seed):
    rng = random.Random(seed)
    names = list(ODDITIES)
    for name in (rng.choice(names[1:12]), rng.choice(names[12:17]), *rng.sample(names[25:], 3)):
        ODDITIES[name](net)
    net.sn_mva = 10 ** rng.uniform(-1, 3)
    assert_flows_match(net)


def least_cost(network):
    """A DC optimal power flow with linear or piecewise costs. Variables: outputs, then their costs."""
    count, slack = len(network.generators), network.buses[0].id
    base = np.array(list(dc_flows(network, slack).values()))
    shares = np.array([list(dc_flows(network, slack, {one.bus: 1}).values()) - base for one in network.generators]).T
    rows, most = [], []
    for one, share, flow in zip(network.branches, shares, base, strict=True):
        rows += [[*share, *[0] * count], [*-share, *[0] * count]]
        most += [one.rate_mw - flow, one.rate_mw + flow]
    for unit, one in zip(np.eye(count), network.generators, strict=True):
        cost = one.cost
        if isinstance(cost, Polynomial):
            cost = Piecewise((0, 1), (cost.constant, cost.constant + cost.linear))
        for slope, mw, value in zip(np.diff(cost.cost) / np.diff(cost.mw), cost.mw, cost.cost, strict=False):
            rows.append([*slope * unit, *-unit])
            most.append(slope * mw - value)
    demand = sum(one.demand_mw + one.constant_mw for one in network.buses)
    bounds = [(one.min_mw, one.max_mw) for one in network.generators] + [(None, None)] * count
    return linprog([0] * count + [1] * count, rows, most, [[1] * count + [0] * count], [demand], bounds).fun


@pytest.mark.parametrize("piecewise", [False, True])
def test_costs_and_binding_limits_match_pandapower(net, piecewise):
    change(net, "ext_grid", min_p_mw=0.0, max_p_mw=200.0)
    change(net, "trafo", max_loading_percent=20.0)
    pp.create_poly_cost(net, 0, "ext_grid", 10)
    pp.create_gen(net, 20, 0, min_p_mw=2, max_p_mw=60, controllable=True)
    pp.create_sgen(net, 30, 0, min_p_mw=0, max_p_mw=3, controllable=True)
    pp.create_sgen(net, 11, 4, controllable=False)
    pp.create_poly_cost(net, pp.create_load(net, 30, 0, min_p_mw=1, max_p_mw=9, controllable=True), "load", -90)
    if piecewise:
        pp.create_pwl_cost(net, 0, "gen", [[2, 5, 30], [5, 60, 45]])
    else:
        pp.create_poly_cost(net, 0, "gen", 30, cp0_eur=7)
    network = from_pandapower(net)
    pp.rundcopp(net)
    assert net.res_trafo.p_hv_mw[0] == pytest.approx(network.branches[1].rate_mw)
    assert least_cost(network) == pytest.approx(net.res_cost, abs=1e-3)


def test_limits(net):
    limits = [one.rate_mw for one in from_pandapower(net).branches]
    assert limits == pytest.approx([3**0.5 * 110 * 0.5 * 2 * 0.8 * 0.9, 40 * 2 * 0.9 * 0.5, 48, 32, 20, 50])
    del net.line["max_loading_percent"]
    network = from_pandapower(net)
    assert network.branches[0].rate_mw == math.inf
    assert any("No flow limit" in note and "line 0" in note for note in network.notes)


def test_buses_keep_their_identity(net):
    coupled()(net)
    net.bus["zone"] = [1.0, 2.0, "north", None, 1]
    net.bus.loc[10, "geo"] = '{"type": "Point", "coordinates": [3, 4]}'
    network = from_pandapower(net)
    assert [(one.id, one.area, one.internal) for one in network.buses] == [
        *[(10, "1", False), (11, "2", False), (20, "north", False), (30, "none", False), (12, "1", False)],
        (31, "2", True),
    ]
    assert (network.buses[0].position, network.branches[-1].x, len(islands(network))) == ((3, 4), 0, 1)


def test_sources_without_a_cost_table(net):
    pp.create_gen(net, 20, 5, max_p_mw=9)
    pp.create_sgen(net, 20, 4, scaling=0.5)
    pp.create_sgen(net, 20, 4, in_service=False)
    assert [(g.min_mw, g.max_mw, g.cost, g.external_grid, g.in_service) for g in from_pandapower(net).generators] == [
        (-math.inf, math.inf, None, True, True),
        (0, 9, None, False, True),
        (2, 2, Polynomial(), False, True),
        (4, 4, Polynomial(), False, False),
    ]


def test_cost_of_a_load_is_by_the_power_drawn(net):
    pp.create_loads(net, [30, 30], 0, min_p_mw=0, max_p_mw=5, controllable=True)
    pp.create_pwl_cost(net, 2, "load", [[0, 2, -50], [2, 5, -20]])
    pp.create_poly_cost(net, 3, "load", -40, cp0_eur=1, cp2_eur_per_mw2=2)
    costs = [one.cost for one in from_pandapower(net).generators[1:]]
    assert costs == [Piecewise((-5, -2, 0), (-160, -100, 0)), Polynomial(1, 40, 2)]


def test_dc_line_is_controllable_up_to_its_limit(net):
    pp.create_dcline(net, 10, 30, 5, 2, 0.1, 1, 1, max_p_mw=8)
    assert from_pandapower(net).dc_lines == (DcLine("dcline 0 (10-30)", 10, 30, 0, 8, 0.1, 0.02),)


def test_asymmetric_load_is_the_sum_of_its_phases(net):
    pp.create_asymmetric_load(net, 11, 1, 2, 3, scaling=0.5)
    assert from_pandapower(net).buses[1].demand_mw == 3


def test_impedance_on_a_curve_of_pandapower_2(net, read):
    tap("trafo", "hv")(net)
    expected = copy.deepcopy(net)
    change(expected, "trafo", vk_percent=14.0)
    curve = Characteristic(net, [0, 8], [12, 16])
    change(net, "trafo", tap_dependent_impedance=True, vk_percent_characteristic=curve.index)
    for network in (from_pandapower(net), read(pp.to_json(net), "net.json")):
        assert network.branches[1] == from_pandapower(expected).branches[1]


def test_elements_without_effect_are_noted(net):
    pp.create_svc(net, 20, 1, -10, 1, 140)
    pp.create_measurement(net, "v", "bus", 1, 0.1, 20)
    pp.control.ConstControl(net, "load", "p_mw", 0)
    notes = " ".join(from_pandapower(net).notes)
    assert all(name in notes for name in ("svc 0", "measurement", "controller 0"))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda net: pp.create_tcsc(net, 10, 11, 1, -10, 5, 140), "tcsc 0.*not modelled"),
        (lambda net: net.update(heater=pd.DataFrame({"bus": [20], "in_service": True})), "heater 0.*not modelled"),
        (lambda net: pp.create_storage(net, 30, 0, 10, controllable=True), "storage 0.*controllable"),
        (lambda net: pp.create_poly_cost(net, 0, "ext_grid", 1, cp2_eur_per_mw2=-1), "poly_cost 0.*convex"),
        (lambda net: pp.create_pwl_cost(net, 0, "ext_grid", [[0, 1, 9], [1, 2, 5]]), "pwl_cost 0.*convex"),
        (lambda net: pp.create_pwl_cost(net, 0, "ext_grid", [[0, 1, 5], [2, 3, 9]]), "pwl_cost 0.*join"),
        (lambda net: pp.create_poly_cost(net, pp.create_dcline(net, 10, 30, 5, 0, 0, 1, 1), "dcline", 1), "dcline 0"),
        (lambda net: change(net, "load", p_mw=math.nan), "load 0: p_mw is empty"),
        (lambda net: change(net, "load", bus=7), "load 0: bus 7"),
        (lambda net: change(net, "load", in_service="maybe"), "load 0: in_service"),
        (lambda net: change(net, "bus", vn_kv=0.0), "bus 10: vn_kv"),
        (lambda net: change(net, "trafo", vkr_percent=20.0), "trafo 0: vkr_percent"),
        (lambda net: change(net, "ext_grid", min_p_mw=5.0, max_p_mw=1.0), "ext_grid 0: min_p_mw"),
        (lambda net: net.update(load=net.load.set_axis([0, 0])), "load 0.*twice"),
    ],
)
def test_refusals_name_the_element(net, damage, message):
    damage(net)
    with pytest.raises(InputError, match=message):
        from_pandapower(net)


def test_net_is_left_as_it_is(net):
    before = pp.to_json(net)
    from_pandapower(net)
    assert pp.to_json(net) == before


def test_bundled_case():
    network = bundled_network("case9")
    assert sum(one.demand_mw for one in network.buses) == 315
    assert network.generators[0].cost == Polynomial(150, 5, 0.11)


@pytest.mark.parametrize(("name", "hint"), [("case93", "'case39'"), ("create_empty_network", ""), ("runpp", "")])
def test_only_networks_can_be_named(name, hint):
    with pytest.raises(InputError, match=f"no network named.*{hint}"):
        bundled_network(name)


@pytest.mark.parametrize(
    ("file", "buses", "branches", "demand"),
    [
        ("ieee9.m", 9, 9, 315),
        ("ieee14.json", 14, 20, 259),
        ("ieee24.json", 24, 38, 2850),
        ("ieee39.json", 39, 46, 6254.23),
    ],
)
def test_shipped_networks_have_their_published_sizes(file, buses, branches, demand):
    network = read_network(NETWORKS / file)
    assert islands(network) == [list(range(1, buses + 1))]
    assert (len(network.branches), network.notes) == (branches, ())
    assert sum(one.demand_mw for one in network.buses) == pytest.approx(demand)
