"""The meaning of a MATPOWER case. Expected values are worked by hand from the case format."""

import io
import json
import math

import numpy as np
import pytest
from grid.support import BRANCH, BUS, GEN, GENCOST, branch, bus, case_text, content, dc_flows
from scipy.io import savemat

from sstplan.errors import InputError
from sstplan.grid.network import Branch, Bus, DcLine, Generator, Piecewise, Polynomial
from sstplan.grid.summary import summarise
from sstplan.grid.topology import islands

DCLINE = "mpc.dcline = [1 2 1 0 0 0 0 1 1 -10 30 0 0 0 0 0.5 0.02];\n"


def test_plain_case(read):
    network = read(case_text())
    assert network.buses == (Bus(1, base_kv=110), Bus(2, 50, base_kv=110))
    assert network.branches == (Branch("branch 1 (1-2)", 1, 2, 0.01, 0.1, rate_mw=60),)
    assert network.generators == (Generator("gen 1 (bus 1)", 1, 5, 80, Polynomial(7, 20, 0.1)),)
    assert network.notes == ()


def test_base_voltage_of_zero_changes_no_flow(read):
    network = read(case_text(bus=[bus(1, kv=0), bus(2, 50, shunt=2, kv=0)]))
    assert dc_flows(network, 1) == pytest.approx({"branch 1 (1-2)": 52})


def test_transformer_from_its_low_voltage_side(read):
    # With d = angle 2 - angle 1, the line takes -1000 d to bus 2 and the transformer 800 (d - shift) away from it.
    rows = [branch(1, 2), branch(2, 1, tap=1.25, shift=math.degrees(0.01))]
    network = read(case_text(bus=[bus(1), bus(2, 98, kv=20)], branch=rows))
    assert list(dc_flows(network, 1).values()) == pytest.approx([50, -48])


@pytest.mark.parametrize(("x", "flows"), [(0.4, [40, 10]), (0, [0, 50]), (-0.05, [-50, 100])])
def test_parallel_branches_of_any_reactance(read, x, flows):
    network = read(case_text(branch=[branch(1, 2), branch(1, 2, x)]))
    assert list(dc_flows(network, 1).values()) == pytest.approx(flows, abs=1e-9)


@pytest.mark.parametrize(
    ("given", "degrees"),
    [
        ("0 0", (-math.inf, math.inf)),
        ("-360 360", (-math.inf, math.inf)),
        ("-Inf Inf", (-math.inf, math.inf)),
        ("", (-math.inf, math.inf)),
        ("0 30", (0, 30)),
        ("-360 0", (-math.inf, 0)),
    ],
)
def test_angle_limits(read, given, degrees):
    (one,) = read(case_text(branch=[branch(1, 2, angles=given)])).branches
    assert (math.degrees(one.angle_min), math.degrees(one.angle_max)) == pytest.approx(degrees)
    assert (one.tap, one.rate_mw) == (1, math.inf)


def test_every_row_is_kept_or_noted(read):
    network = read(
        case_text(
            bus=[bus(9), bus(1), bus(5, 7, kind=4), bus(3), bus(2)],
            gen=[*GEN, "5 0 0 0 0 1 100 1 9 0", "3 0 0 0 0 1 100 0 9 0"],
            branch=[branch(2, 9), branch(1, 5), branch(1, 3, status=0), branch(3, 3)],
            gencost=GENCOST * 3,
            tail=DCLINE,
        )
    )
    assert islands(network) == [[9, 2], [1], [3]]
    assert [(one.bus, one.in_service) for one in network.generators] == [(1, True), (3, False)]
    for label in ("bus 5 with 7 MW", "branch 2 (1-5)", "branch 3 (1-3)", "branch 4 (3-3)", "gen 2 (", "gen 3 ("):
        assert label in " ".join(network.notes)


def test_dc_line(read):
    free = "mpc.dclinecost = [1 0 0 2 0 0 30 0];"
    assert read(case_text(tail=DCLINE + free)).dc_lines == (DcLine("dcline 1 (1-2)", 1, 2, -10, 30, 0.5, 0.02),)


@pytest.mark.parametrize(
    ("rows", "cost"),
    [
        (["2 0 0 2 20 7 0"], Polynomial(7, 20)),
        (["2 0 0 5 0 0 1 2 3"], Polynomial(3, 2, 1)),
        (["2 0 0 0"], Polynomial()),
        (["2 0 0 3 1 2 3", "2 0 0 3 -1 0 0"], Polynomial(3, 2, 1)),
        (["1 0 0 3 0 0 10 100 20 199.995 0 0"], Piecewise((0, 10, 20), (0, 100, 199.995))),
        (["1 0 0 3 0 0 10 100 10 100"], Piecewise((0, 10), (0, 100))),
        (None, None),
    ],
)
def test_costs(read, rows, cost):
    assert read(case_text(gencost=rows)).generators[0].cost == cost


def test_bad_cost_out_of_service_is_noted(read):
    network = read(case_text(gen=["1 0 0 0 0 1 100 0 80 5"], gencost=["2 0 0 3 -1 0 0"]))
    assert network.generators[0].cost is None
    assert "convex" in " ".join(network.notes)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gencost": ["2 0 0 3 -0.1 20 0"]}, "line 15.*not convex"),
        ({"gencost": ["2 0 0 4 1 0 0 0"]}, "line 15.*degree above 2.*convex"),
        ({"gencost": ["1 0 0 3 0 0 10 100 20 199.9"]}, "line 15.*not convex.*10 MW"),
        ({"gencost": ["1 0 0 2 10 0 5 100"]}, "line 15.*rising"),
        ({"gencost": ["2 0 0 3 1 2"]}, "line 15.*NCOST"),
        ({"gencost": ["2 0 0 2 NaN 2"]}, "line 15.*missing"),
        ({"gencost": ["3 0 0 1 1"]}, "line 15.*MODEL"),
        ({"gencost": GENCOST * 3}, "3 rows for 1 generators"),
        ({"bus": [bus(1), bus(2, "NaN")]}, "line 6.*PD is nan"),
        ({"bus": [bus(1), bus(1)]}, "line 6.*bus 1 is also in row 1"),
        ({"bus": [bus(1), bus(2.5)]}, "line 6.*whole"),
        ({"bus": [bus(1), bus(2, kind=7)]}, "line 6.*BUS_TYPE"),
        ({"bus": [bus(1), "2 1 50"]}, "line 6.*3 values"),
        ({"bus": []}, "no bus"),
        ({"gen": ["1 0 0 0 0 1 100 1 4 5"]}, "line 9.*PMIN 5 is above PMAX 4"),
        ({"gen": ["1 0 0 0"]}, "line 9.*4 columns"),
        ({"gen": None}, "no gen matrix"),
        ({"branch": [branch(1, 8)]}, "line 12.*bus 8"),
        ({"branch": [branch(1, 2, x="Inf")]}, "line 12.*BR_X"),
        ({"branch": [branch(1, 2, rate=-5)]}, "line 12.*RATE_A"),
        ({"branch": [branch(1, 2, angles="5 -5")]}, "line 12.*ANGMIN"),
        ({"tail": "mpc.bus_name = {'a'; 'b'; 'c'};"}, "3 names for 2"),
        ({"tail": "mpc.baseMVA = 0;"}, "baseMVA"),
        ({"tail": DCLINE + "mpc.dclinecost = [2 0 0 2 3 0];"}, "line 18.*dclinecost"),
    ],
)
def test_bad_data_are_refused_by_place(read, change, message):
    with pytest.raises(InputError, match=rf"tiny\.m.*{message}"):
        read(case_text(**change))


def test_summary_is_strict_json(read):
    network = read(case_text(gen=[*GEN, "2 0 0 0 0 1 100 1 Inf -Inf"], gencost=None))
    facts = json.loads(json.dumps(summarise(network), allow_nan=False))
    expected = {"buses": 2, "islands": 1, "demand_mw": 50, "capacity_mw": 80, "generators_without_limit": 1}
    assert facts.items() >= expected.items()


def mat_fields():
    tables = {"bus": BUS, "gen": GEN, "branch": BRANCH, "gencost": GENCOST}
    return {"baseMVA": 100} | {name: np.loadtxt(rows, ndmin=2) for name, rows in tables.items()}


def mat_bytes(variables):
    file = io.BytesIO()
    savemat(file, variables, do_compression=True)
    return file.getvalue()


@pytest.mark.parametrize("struct", ["mpc", "other", None])
def test_mat_file_equals_the_script(read, struct):
    names = {"bus_name": np.array([["A"], ["B"]], dtype=object), "gen_name": np.array([["G", "Oil"]], dtype=object)}
    fields = mat_fields() | names | {"version": "2"}
    network = read(mat_bytes({struct: fields} if struct else fields), "tiny.MAT")
    script = case_text(tail="mpc.bus_name = {'A'; 'B'};\nmpc.gen_name = {'G' 'Oil'};")
    assert content(network) == content(read(script))


@pytest.mark.parametrize(
    ("data", "name", "message"),
    [
        (b"MATLAB 7.3 MAT-file" + bytes(200), "a.mat", "7.3.*-v7"),
        (mat_bytes(mat_fields())[:-20], "a.mat", "damaged"),
        (mat_bytes({"x": 1}), "a.mat", "no bus matrix"),
        (mat_bytes({"a": mat_fields(), "b": mat_fields()}), "a.mat", "several cases"),
        (mat_bytes(mat_fields() | {"gen": "text"}), "a.mat", "gen is not a matrix"),
        (b"", "a.m", "no bus matrix"),
        (b"", "a.p", "pickle.*to_json"),
        (b"", "a.net", "suffix"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unreadable_files(read, data, name, message):
    with pytest.raises(InputError, match=message):
        read(data, name)
