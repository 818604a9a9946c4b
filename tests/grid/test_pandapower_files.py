"""pandapower's files. Each must give the network of the net in memory that it was written from."""

import contextlib
import io
import json
import random
import subprocess
import sys

import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from grid.support import case_text, content
from pandapower.io_utils import to_dict_of_dfs

from sstplan.errors import InputError
from sstplan.grid.read import from_pandapower


@pytest.fixture(scope="module")
def net():
    net = pp.create_empty_network(sn_mva=5)
    pp.create_bus(net, 20, name="Süd", index=4, geodata=(1, 2), zone="a")
    pp.create_buses(net, 2, [20, 0.4], index=[7, 2], zone="b")
    pp.create_ext_grid(net, 4, max_p_mw=9)
    pp.create_line(net, 4, 7, 2, "NAYY 4x50 SE", max_loading_percent=100)
    pp.create_transformer(net, 7, 2, "0.4 MVA 20/0.4 kV", tap_pos=1)
    pp.create_switch(net, 7, 0, "l")
    pp.create_loads(net, [2, 7], [0.25, 1], in_service=[True, False])
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 1, 20], [1, 9, 30]])
    return net


@pytest.fixture(scope="module")
def saved(net):
    return pp.to_json(net)


@pytest.fixture(scope="module")
def workbook(net):
    """The sheets of `pandapower.to_excel`, which itself needs a writer that is not a dependency."""
    file = io.BytesIO()
    with pd.ExcelWriter(file, engine="openpyxl") as writer:
        for name, table in to_dict_of_dfs(net, include_empty_tables=False, include_std_types=False).items():
            table.to_excel(writer, sheet_name=name)
    return file.getvalue()


def frame(columns, *rows):
    table = {"columns": columns, "index": list(range(len(rows))), "data": rows}
    return {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": json.dumps(table), "orient": "split"}


def with_entries(saved, **entries):
    whole = json.loads(saved)
    whole["_object"] |= entries
    return json.dumps(whole)


def edited(workbook, edit):
    book, file = openpyxl.load_workbook(io.BytesIO(workbook)), io.BytesIO()
    edit(book)
    book.save(file)
    return file.getvalue()


def test_json(net, saved, read):
    whole = json.loads(saved)
    nested = json.dumps(whole | {"_object": json.dumps(whole["_object"])})
    for data in (saved, saved.encode("utf-16"), nested, json.dumps(whole["_object"])):
        assert content(read(data, "net.JSON")) == content(from_pandapower(net))


def test_workbook(net, workbook, read):
    assert content(read(workbook, "net.xlsx")) == content(from_pandapower(net))
    for edit in (lambda book: book["load"].insert_rows(2), lambda book: book["load"].cell(1, 4, " P MW")):
        assert content(read(edited(workbook, edit), "net.xlsx")) == content(from_pandapower(net))


def test_tables_of_pandapower_2(read):
    # Two steps of 2.5 % give a tap of 1.05. 5 % on 0.5 MVA is 0.1 per unit on 1 MVA.
    trafo = {"hv_bus": 0, "lv_bus": 1, "sn_mva": 0.5, "vn_hv_kv": 20, "vn_lv_kv": 0.4, "vk_percent": 5}
    trafo |= {"vkr_percent": 0, "tap_side": "hv", "tap_pos": 2, "tap_neutral": 0, "tap_step_percent": 2.5}
    old = {
        "sn_mva": {"_module": "numpy", "_class": "int64", "_object": 1},
        "bus": frame(["vn_kv"], [20], [0.4]),
        "bus_geodata": frame(["x", "y"], [5, 6]),
        "trafo": frame([*trafo, "tap_phase_shifter"], [*trafo.values(), False]),
    }
    network = read(json.dumps(old), "old.json")
    assert (network.branches[0].tap, network.branches[0].x) == pytest.approx((1.05, 0.1))
    assert [bus.position for bus in network.buses] == [(5, 6), None]


def test_modules_named_in_a_file_are_not_imported(saved, workbook, read, tmp_path, monkeypatch):
    (tmp_path / "their_module.py").write_text("class Thing: ...")
    monkeypatch.syspath_prepend(tmp_path)
    thing = {"_module": "their_module", "_class": "Thing", "_object": "{}"}
    text = with_entries(saved, extra=thing, controller=frame(["object"], [thing], [json.dumps(thing)]))
    notes = " ".join(read(text, "net.json").notes)

    def add_controller(book):
        sheet = book.create_sheet("controller")
        sheet.append([None, "object"])
        sheet.append([0, json.dumps(thing)])

    read(edited(workbook, add_controller), "net.xlsx")
    assert "their_module" not in sys.modules
    assert "extra" in notes and "controller 1" in notes


def test_a_table_is_never_read_from_a_path(saved, read, tmp_path):
    loads = frame(["bus", "p_mw"], [4, 1])
    (tmp_path / "loads.json").write_text(loads["_object"])
    with pytest.raises(InputError, match="load: this is not a readable table"):
        read(with_entries(saved, load=loads | {"_object": str(tmp_path / "loads.json")}), "net.json")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"bus":\n', "line 2.*not valid JSON"),
        ("[1]", "not a pandapower net"),
        ("[" * 100_000, "not a pandapower net"),
        ('{"bus": {"1": {"bus_i": 1}}}', "bus: this is not a readable table"),
        (json.dumps({"sn_kva": 1000, "bus": frame(["vn_kv"], [20])}), "sn_mva.*current pandapower"),
    ],
    ids=range(5),
)
def test_other_json_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, "net.json")


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda book: book.remove(book["bus"]), "no sheet named bus"),
        (lambda book: book["load"].cell(2, 4, "0,25"), "load 0: p_mw is '0,25'"),
        (lambda book: book["load"].cell(2, 4, "=1/4"), "sheet load, row 2, column 4.*formula"),
        (lambda book: book["load"].delete_cols(1), "sheet load: the first cell"),
    ],
)
def test_bad_workbooks_are_refused(workbook, read, edit, message):
    with pytest.raises(InputError, match=message):
        read(edited(workbook, edit), "net.xlsx")


def test_truncated_workbook_is_refused(workbook, read):
    with pytest.raises(InputError, match="damaged"):
        read(workbook[:-50], "net.xlsx")


def test_any_cell_is_read_or_refused(saved, read):
    rng = random.Random(0)
    entries = json.loads(saved)["_object"]
    for _ in range(400):
        name = rng.choice(["bus", "line", "trafo", "switch", "load", "ext_grid", "pwl_cost"])
        table = json.loads(entries[name]["_object"])
        cells = rng.choice([table["index"], *table["data"] * 5])
        cells[rng.randrange(len(cells))] = rng.choice([None, "x", -1, 0, 1e308, 1e-320, [], [[1]], {"a": 1}, True])
        kept = {key: value for key, value in entries.items() if not key.startswith(("res_", "std_"))}
        with contextlib.suppress(InputError):
            network = read(json.dumps(kept | {name: entries[name] | {"_object": json.dumps(table)}}), "net.json")
            assert "nan" not in repr(content(network))


def test_files_are_read_without_heavy_imports(saved, tmp_path):
    (tmp_path / "net.json").write_text(saved)
    (tmp_path / "tiny.m").write_text(case_text())
    code = (
        "import pathlib, sys; from sstplan.grid.read import read_network;"
        "[read_network(pathlib.Path(name)) for name in sys.argv[1:]];"
        "print(*{'pandapower', 'pandas', 'scipy.io', 'networkx', 'openpyxl'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", code, tmp_path / "net.json", tmp_path / "tiny.m"]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip() == ""
