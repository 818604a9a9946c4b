import os

import pytest

from sstplan.planning.machine_code import load_kernels


def pytest_configure():
    """Once, before the test processes start."""
    load_kernels()


@pytest.fixture(scope="session")
def require():
    """Skip a test whose optional tool is absent; in CI, where every tool is installed, fail it."""

    def check(present, reason):
        if not present:
            (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)

    return check


def pytest_collection_modifyitems(items):
    """The worked pages are the slowest, so they must not be left until the other tests are done."""
    items.sort(key=lambda item: not item.name.startswith("test_worked_page"))
