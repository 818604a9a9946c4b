"""PSS/E files of each version. Expected values are worked out by hand from the records."""

import math

import pytest
from pytest import approx

import sstplan
from sstplan.grid.read import read_network

END = "0 / END"


def raw(version, extra=()):
    new, newest = version >= 34, version >= 35
    more = ", 0" * 9 * new

    def branch(start, end, x, rate, status):
        name = "'', " * new
        return f"{start}, {end},'1 ', 0.01, {x}, 0.02, {name}{rate}, 0, 0{more}, 0, 0, 0, 0, {status}"

    def generator(bus, most, status):
        return f"{bus},'G ', 0, 0, 50, -50, 1.02, 0{', 0' * newest}, 100, 0, 1, 0, 0, 1, {status}, 100, {most}, 5"

    return "\n".join(
        [
            *["@!IC,SBASE,REV"] * new,
            f"0, 100.0, {version}, 0, 1, 50.0 / saved",
            "A title, with 'quotes'",
            "",
            *["GENERAL, THRSHZ=0.0001", 'RATING, 1, "RATE1 "', END] * newest,
            *(
                f"{n},'A, B/{n}', {kv}, {kind}, 1"
                for n, kv, kind in ((1, 220, 3), (2, 220, 1), (3, 110, 1), (4, 20, 1))
            ),
            END,
            "3,'1',1,1,1, 40, 10, 2, 0, 1, -3",
            "3,'2',0,1,1, 99, 0",
            "4 '1' 1 1 1 7",
            END,
            "2,'1',1, 0.5, 8",
            END,
            generator(1, 120, 1),
            generator(3, 30, 0),
            END,
            branch(1, -2, 0.1, 90, 1),
            branch(1, 2, 0.2, 70, 0),
            END,
            *[END] * new,
            "2, 3, 0,'1', 2, 2, 1, 0, 0, 2,'T', 1",
            "0.002, 0.06, 50",
            "231, 0, 30, 60",
            "110, 0",
            "1, 3, 4,'1', 1, 1, 1, 0, 0, 2,'U', 1",
            "0, 0.10, 100, 0, 0.16, 100, 0, 0.20, 100",
            *(f"1, 0, 0, {rate}" for rate in (80, 50, 30)),
            END,
            *extra,
            "Q",
        ]
    )


@pytest.mark.parametrize("version", [32, 33, 34, 35])
def test_every_version_gives_the_same_network(tmp_path, version):
    (path := tmp_path / "grid.RAW").write_text(raw(version))
    network = read_network(path)
    assert [(b.demand_mw, b.constant_mw, b.internal) for b in network.buses] == [
        *((0, 0, False), (0, 0.5, False), (43, 0, False), (7, 0, False), (0, 0, True))
    ]
    assert (network.buses[0].name, network.ac[3].demand_mvar) == ("A, B/1", 13)
    assert [(g.name, g.max_mw, g.in_service) for g in network.generators] == [("1-G", 120, True), ("3-G", 30, False)]
    assert [each.x for each in network.branches] == approx([0.1, 0.12, 0.07, 0.03, 0.13])
    assert [each.rate_mw for each in network.branches] == [90, 60, 80, 50, 30]
    assert (network.branches[1].tap, network.branches[1].shift) == approx((1.05, math.pi / 6))


def test_costs_come_from_the_study(tmp_path):
    (path := tmp_path / "grid.raw").write_text(raw(33).replace("231, 0, 30", "231, 0, 0"))
    (days := tmp_path / "days.csv").write_text("hour,load\n0,1\n12,0.5\n")
    study = {"network": {"file": str(path)}, "profiles": {"file": str(days)}, "demand": {"profile": "load"}}
    study["storage"] = {"technologies": []}
    with pytest.raises(sstplan.InputError, match="generator_prices"):
        sstplan.load_study(study)
    priced = sstplan.load_study(study, overrides={"network.generator_prices": {"1-G": 20}})
    assert sstplan.plan(priced, workers=1).baseline_cost == approx(20 * (24 * 0.5 + 18 * 50))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (raw(30), "line 1: .*version 32 to 35"),
        (raw(33).split("0.002")[0], "ends within its transformer"),
        (raw(33).replace("4 '1' 1", "9 '1' 1"), "line 11: bus 9"),
        (raw(33).replace("0.002", "x"), "field 1 is 'x'"),
        (raw(33, [*[END] * 4, "'M', 2, 2, 1, 1"]), "multi-terminal DC"),
    ],
    ids=range(5),
)
def test_faults_are_named(tmp_path, text, message):
    (path := tmp_path / "grid.raw").write_text(text)
    with pytest.raises(sstplan.InputError, match=message):
        read_network(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_names_survive_windows_encodings(tmp_path, encoding):
    (tmp_path / "a.raw").write_bytes(raw(33).replace("A, B/1", "Köln").replace("\n", "\r\n").encode(encoding))
    assert read_network(tmp_path / "a.raw").buses[0].name == "Köln"
