"""Money in a replay whose steps are not an hour."""

from pytest import approx
from replay.support import one_unit, replayed


def test_variable_maintenance_is_paid_on_energy(tmp_path):
    """By hand: 1 MWh a day, in steps of 12 hours, earns a spread of 80 and costs 20."""
    replay = replayed(one_unit(tmp_path, [10, 90], {"variable_om_per_mwh": 20}))
    assert (replay.benefit, replay.details["costs"]["maintenance"]) == approx((60, 20), rel=1e-4)
