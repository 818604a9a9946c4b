import pytest
from studies import IDEAL, site


@pytest.fixture
def study(tmp_path):
    """A price of 10 for twelve hours and 110 for twelve, through a connection of 1 MW.

    By hand: 12 MWh are worth building, and each earns 100 a day. At 3.65 per kWh one costs 10 a day, so the benefit is
    12 * (100 - cost / 0.365): 1,080 with X and 960 with Y. Nothing pays above 36.5 per kWh.
    """
    path = site(
        tmp_path / "study",
        {"price": [10, 110], "other": [10, 60]},
        markets=[{"price": "price", "import_limit_mw": 1, "export_limit_mw": 1}],
        storage={"technologies": ["X", "Y"]},
    )
    own = ", ".join(f"{key} = {value}" for key, value in (IDEAL | {"energy_cost_per_kwh": 7.3}).items())
    path.write_text(path.read_text().replace('technologies = {"X"', f'technologies = {{Y = {{{own}}}, "X"'))
    return path
