import pytest
from operation.cases import write_csv

from sstplan.operation.api import dispatch, load_dispatch


@pytest.fixture
def load(tmp_path):
    """Load a study of these series. Unless it has a network, its site trades at the column `price`."""

    def load(series, battery, minutes=60, site=None, **tables):
        profiles = {"file": write_csv(tmp_path / "series.csv", series), "step_minutes": minutes}
        if "network" not in tables:
            tables["site"] = {"price": "price", **(site or {})}
        if battery:
            tables["battery"] = battery
        return load_dispatch({"profiles": profiles, **tables})

    return load


@pytest.fixture
def solve(load):
    return lambda *arguments, compare=False, **tables: dispatch(load(*arguments, **tables), compare=compare)
