"""The MATLAB text of a case. A respelt case must equal the plain one; other values are worked by hand."""

import contextlib
import math
import random

import pytest
from grid.support import BRANCH, BUS, GEN, GENCOST, branch, bus, case_text, content

from sstplan.errors import InputError
from sstplan.grid.matpower.arithmetic import evaluate

PLAIN = case_text()


@pytest.mark.parametrize(
    "text",
    [
        PLAIN.replace("\n", "\r\n").encode("utf-16"),
        ("% Süd's grid\n" + PLAIN).encode("cp1252"),
        PLAIN.replace(";\n", " % it's [not data; 1 2\n"),
        PLAIN.replace("\t2 1 50", "%{\n9 9\n%{\n%}\n]\n%}\n\t2 1 50"),
        PLAIN.replace("50 10", "50 ... and on\n 10"),
        PLAIN.replace("50 10", "5d1, 10,"),
        PLAIN.replace("50 10", "100/sqrt(4) -10"),
        PLAIN.replace("50 10", "60 - 2 * (2 + 3) +10"),
        PLAIN.replace("mpc", "grid"),
        PLAIN.removeprefix("function mpc = tiny\n").replace("\n", " "),
        PLAIN + "end\nfunction helper\nmpc.bus(2, 3) = 1;",
        PLAIN + "return;\nmpc.bus(2, 3) = 1;",
        PLAIN + "fixed = 0;\nif fixed\n mpc.gen(:, PMIN) = mpc.gen(:, PG);\nend",
        PLAIN + "define_constants;\nmpc.note = 'a; b % [';",
    ],
    ids=range(14),
)
def test_spellings(read, text):
    assert content(read(text)) == content(read(PLAIN))


def test_format_1_has_results_where_format_2_has_angle_limits(read):
    solved = BRANCH[0].replace("-360 360", "50 10 -50 -10")
    header = "function [baseMVA, bus, gen, branch, areas, gencost] = tiny\n"
    text = header + case_text(branch=[solved]).split("\n", 2)[2].replace("mpc.", "")
    assert content(read(text)) == content(read(PLAIN))


def test_names(read):
    network = read(case_text(tail="mpc.bus_name = {'St John''s; 5%', 'B }'};\nmpc.gen_name = {\n'G 1' 'CT' 'Oil';\n};"))
    assert [one.name for one in (*network.buses, *network.generators)] == ["St John's; 5%", "B }", "G 1"]


def test_standard_conversions(read):
    # 10 kV on 100 MVA is 1 ohm, so 20 kV is 4 ohms; 500 kVA at a power factor of 0.8 is 0.4 MW.
    tail = """
        [PQ, PV, REF, NONE, BUS_I, BUS_TYPE, ...
            PD, QD] = idx_bus;
        Vbase = mpc.bus(1, BASE_KV) * 1e3;
        Sbase = mpc.baseMVA * 1e6;
        mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
        mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
        pf = 0.8;
        mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf));
        mpc.bus(:, PD) = mpc.bus(:, PD) * pf;
    """
    network = read(case_text(bus=[bus(1, kv=20), bus(2, 500, kv=20)], branch=[branch(1, 2, x=2)], tail=tail))
    assert (network.branches[0].x, network.buses[1].demand_mw) == pytest.approx((0.5, 0.4))
    assert len(network.notes) == 4


def test_changes_to_unused_data_are_noted(read):
    network = read(PLAIN + "mpc.bus(2, [VMAX VMIN]) = limits(3);\nmpc.gen(:, 4) = 9;\nmpc.reserves.req = 5;")
    assert content(network) == content(read(PLAIN))
    assert [word in note for word, note in zip(("VMAX", "QMAX", "reserves"), network.notes, strict=True)] == [True] * 3


@pytest.mark.parametrize(
    "statement",
    [
        "mpc.bus(2, PD) = 70;",
        "mpc.bus(:, PD) = mpc.bus(:, PD) * 2;",
        "mpc.bus(:, PD) = mpc.bus(:, QD) / 1e3;",
        "mpc.bus(:, PD) = mpc.bus(:, PD) / 1e3 + 1;",
        "mpc.bus(:, PD) = mpc.bus(:, PD) / unknown;",
        "mpc.bus(:, PD) /= 2;",
        "mpc.baseMVA *= 2;",
        "mpc.bus(:, QD) = [];",
        "mpc.branch(1, :) = [];",
        "mpc.gencost(1, 6) = 0;",
        "mpc.gen = [mpc.gen; mpc.gen];",
        "mpc.gen = mpc.gen(1, :);",
        "QD = 3; mpc.bus(:, QD) = 0;",
        "mpc.('bus') = 1;",
        "mpc = scale_load(2, mpc);",
        "[mpc, ok] = adjust(mpc);",
        "for k = 1:2, mpc.bus(:, PD) = mpc.bus(:, PD) / 1e3; end",
        "if nargin > 0, mpc.baseMVA = 10; end",
        "if nargin > 0 mpc.baseMVA = 10; end",
        "if 0, x = 1; else mpc.baseMVA = 10; end",
        "system('touch executed');",
        "x = evalc('mpc.baseMVA = 10');",
        "more_changes",
        "mpc.extra = [1 2",
        "x = 1];",
        "%{",
    ],
)
def test_other_statements_are_refused_by_line(read, statement):
    with pytest.raises(InputError, match=r"tiny\.m, line 17\b"):
        read(PLAIN + statement)


def test_lines_are_counted_through_comments_and_continuations(read):
    text = case_text(bus=[BUS[0].replace(" 3 ", " ...\n 3 "), "%{\n\n%}\n" + bus(2, "oops")]).replace("%{", "\n%{")
    line = next(number for number, line in enumerate(text.split("\n"), start=1) if "oops" in line)
    with pytest.raises(InputError, match=f"line {line}: 'oops'"):
        read(text)


@pytest.mark.parametrize(
    ("text", "value"),
    [("-2^2", -4), ("2^-1", 0.5), ("2^3^2", 64), ("8/2/2", 2), ("-Inf", -math.inf), ("1/0", None), ("(" * 2000, None)],
    ids=range(7),
)
def test_arithmetic_has_matlabs_precedence(text, value):
    assert evaluate(text, {}.get) == value


@pytest.mark.parametrize("seed", range(10))
def test_random_numbers_survive_random_layout(read, seed):
    rng = random.Random(seed)
    demand = {number: rng.uniform(-1, 1) * 10 ** rng.randint(-6, 4) for number in rng.sample(range(3, 10**6), 20)}
    rows = [
        "".join(cell + rng.choice([" ", "\t", ", ", " ...\n"]) for cell in bus(number, mw).split())
        for number, mw in demand.items()
    ]
    network = read(case_text(bus=BUS + rows))
    assert {one.id: one.demand_mw for one in network.buses[2:]} == demand


def test_damaged_text_is_read_or_refused(read):
    rng = random.Random(0)
    tail = "mpc.gen_name = {'G'};\nk = mpc.bus(1, 1) * 1e3;\nif k\nmpc.bus(:, [3 4]) = mpc.bus(:, [3 4]) / k;\nend"
    whole = case_text(BUS, GEN, BRANCH, GENCOST, tail)
    for _ in range(1000):
        at = rng.randrange(len(whole))
        insert = rng.choice([*"[](){};,'\"%=-:*.\n 0", "NaN", "Inf", "...", "1e999", ""])
        with contextlib.suppress(InputError):
            read(whole[:at] + insert + whole[at + rng.choice([0, 1, 2, 20]) :])
