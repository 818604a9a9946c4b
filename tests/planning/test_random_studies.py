"""A quick sample of what scripts/check_random_studies.py runs. The expected optimum is the MILP's."""

import pytest
from random_studies import check


@pytest.mark.parametrize("seed", [*range(25), 565, 849, 1274])
def test_the_bound_is_valid_and_the_search_ends(tmp_path, seed):
    assert check(tmp_path, seed)[1] in ("agrees", "refused")
