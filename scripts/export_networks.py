"""Write networks/ieee14.json, ieee24.json and ieee39.json from pandapower's bundled cases.

Run `python scripts/export_networks.py`. Buses are renumbered from 1, as in the literature. Empty tables, results and
standard types are left out; `pandapower.from_json` still reads the files.
"""

import json
from pathlib import Path

import pandapower
import pandapower.networks
import pandas as pd
from pandapower.toolbox import reindex_buses

FOLDER = Path(__file__).resolve().parent.parent / "networks"
CASES = {"ieee14": "case14", "ieee24": "case24_ieee_rts", "ieee39": "case39"}
PARAMETERS = ("version", "format_version", "name", "f_hz", "sn_mva")


def export(name: str, case: str) -> str:
    net = getattr(pandapower.networks, case)()
    reindex_buses(net, {index: index + 1 for index in net.bus.index})
    net.bus["name"] = [str(index) for index in net.bus.index]
    net.name = name
    tables = [
        key
        for key, value in net.items()
        if isinstance(value, pd.DataFrame) and len(value) and not key.startswith(("_", "res_"))
    ]
    content = json.loads(pandapower.to_json(net))
    content["_object"] = {key: content["_object"][key] for key in (*PARAMETERS, *tables)}
    return json.dumps(content, indent=1) + "\n"


def main() -> None:
    for name, case in CASES.items():
        (FOLDER / f"{name}.json").write_text(export(name, case), encoding="utf-8", newline="\n")


if __name__ == "__main__":
    main()
