"""The `inspect` command. Expected values are the numbers written into each file."""

import json

import pytest
import typer
from typer.testing import CliRunner

from sstplan.cli.inspect import inspect
from sstplan.errors import InputError

LINES = ["time;[bold]x\x1b;y", *(f"01/02/2024 {hour:02}:00;1.000;text" for hour in range(1, 25))]
CASE = """function mpc = tiny
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.1 0.9; 2 1 40 0 0 0 1 1 0 110 1 1.1 0.9];
mpc.gen = [1 0 0 0 0 1 100 1 90 0];
mpc.branch = [1 2 0.01 0.1 0 50 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 20 0];"""


def run(*arguments):
    app = typer.Typer()
    app.command()(inspect)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


def test_one_column_as_json(write):
    settings = ["--timezone", "Europe/Paris", "--date-order", "dmy", "--decimal-mark", ",", "--stamps-at", "end"]
    account = json.loads(run(write(LINES), "--column", "[bold]x\x1b", "--json", *settings))
    assert [account[name] for name in ("rows", "step_minutes", "sum")] == [24, 60, 24000]
    assert account["start"] == "2024-01-31T23:00:00+00:00"


def test_all_columns_as_plain_text(write):
    output = run(write(LINES), "--date-order", "dmy", "--decimal-mark", ".")
    assert "[bold]x?" in output
    assert "column 'y': 'text' is not a number" in output


def test_prepared_days(write):
    account = json.loads(run(write(["day,weight,x", "a,2,1", "b,3,4"]), "--json"))
    assert (account["days"], account["weights"], account["columns"][0]["sum"]) == (["a", "b"], [2, 3], 5)


def test_a_network(write):
    path = write([CASE], "tiny.m")
    assert json.loads(run(path, "--json"))["demand_mw"] == 40
    assert "buses" in run(path)


@pytest.mark.parametrize(
    ("name", "line", "message"),
    [
        ("grid.DSS", "New Circuit.a basekv=11", r"format \(OpenDSS\) is not read. Give a MATPOWER"),
        ("eq.xml", '<rdf:RDF xmlns:cim="http://iec.ch/TC57/2013/CIM-schema-cim16#">', r"format \(CIM\) is not read"),
        ("ieee14.txt", "BUS DATA FOLLOWS 14 ITEMS", "IEEE Common Data Format"),
        ("net.p", "x", "pickles are not read"),
    ],
)
def test_a_network_format_without_a_reader_is_named(write, name, line, message):
    with pytest.raises(InputError, match=message):
        run(write([line], name))
