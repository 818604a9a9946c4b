"""Blocks of scenarios on threads, which exchange in compiled code. Each result is held to that of one block."""

import time

import numpy as np
import pytest
from pytest import approx
from studies import random_study, solve

from sstplan.parallel.threads import ThreadTeam
from sstplan.planning.subproblem.built_in import BuiltIn


@pytest.fixture(scope="module", params=[3, 12])
def problem(request, tmp_path_factory):
    """A search's first subproblem with units, on four scenarios: the model, a clearing to start from, and a gap."""
    seen, built_in = [], BuiltIn.solve

    def watched(model, near, gap, *rest):
        seen.extend([(model, near, gap / 1000)] * bool(model.fleet.members))
        return built_in(model, near, gap, *rest)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(BuiltIn, "solve", watched)
        solve(random_study(tmp_path_factory.mktemp("study"), request.param), gap=0.05)
    return seen[0]


class Troubled(ThreadTeam):
    """The last member calls `trouble` before each iteration."""

    least_work = 1

    def __init__(self, size, trouble=int):
        super().__init__(size)
        self.trouble = trouble

    def run(self, function, arguments, pulse):
        def member(seat, check, *own):
            last = seat and seat.rank == self.size - 1
            return function(seat, (lambda: (self.trouble(), check())) if last else check, *own)

        assert len(arguments) == self.size
        return super().run(member, arguments, pulse)


def sizes(problem, team, pulse=int):
    model, near, gap = problem
    return model.solve(near, gap, team, pulse)[1].joint


@pytest.mark.parametrize("members", [2, 3, 4])
def test_blocks_find_the_sizes_of_one_and_repeat_exactly_however_late_one_is(problem, members):
    together = sizes(problem, Troubled(members))
    assert together == approx(sizes(problem, ThreadTeam(1)), rel=1e-4, abs=1e-6)
    np.testing.assert_array_equal(sizes(problem, Troubled(members, lambda: time.sleep(0.003))), together)


@pytest.mark.parametrize("iteration", [0, 3])
def test_a_fault_in_one_block_ends_the_others(problem, iteration):
    left = iter(range(iteration))

    def fail():
        if next(left, None) is None:
            raise MemoryError

    with pytest.raises(MemoryError):
        sizes(problem, Troubled(3, fail))


def test_ctrl_c_ends_blocks_that_are_waiting(problem):
    begun = []

    def interrupt():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sizes(problem, Troubled(3, lambda: begun.append(time.sleep(0.3))), interrupt)
    assert len(begun) <= 2
