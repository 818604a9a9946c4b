"""A general solver in a process of its own. By hand, the least x + 2y with x + y = 3 and x <= 1 is at (1, 2)."""

import numpy as np
import psutil
import pytest
from pytest import approx
from scipy import sparse

from sstplan.solvers import chain
from sstplan.solvers.program import Program
from sstplan.stopping import checking

PROGRAM = Program(
    np.array([1.0, 2.0]),
    np.zeros(2),
    sparse.csc_array([[1.0, 1.0]]),
    np.array([3.0]),
    sparse.csc_array((0, 2)),
    np.zeros(2),
    np.array([1.0, 5.0]),
)


@pytest.fixture(autouse=True)
def every_program_is_long(monkeypatch):
    monkeypatch.setitem(chain.LONG_FROM, "clarabel", 0)


def solver_processes():
    return {each for each in psutil.Process().children() if "LokyProcess" in " ".join(each.cmdline())}


def test_it_gives_the_solution():
    with checking(lambda: None):
        assert chain.solve(PROGRAM, ["clarabel"], 1e-9).x == approx([1, 2], abs=1e-6)


def test_it_is_killed_when_the_work_is_stopped():
    before, started = solver_processes(), set()

    def stop_once_it_runs():
        started.update(solver_processes() - before)
        if started:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), checking(stop_once_it_runs):
        chain.solve(PROGRAM, ["clarabel"], 1e-9)
    assert not any(each.is_running() for each in started)
