"""Habits of the libraries that the adapters must guard against. Each answer is plain by hand."""

from importlib.metadata import requires
from importlib.util import find_spec

import numpy as np
import pyomo.environ as pyo
import pytest
from packaging.requirements import Requirement
from pytest import approx
from scipy import sparse
from threadpoolctl import threadpool_info, threadpool_limits

from sstplan import solve_model
from sstplan.parallel.workers import Workers
from sstplan.solvers import chain, highs, ipopt, piqp
from sstplan.solvers.program import Program


def split(total, coefficient=1.0):
    """The cheapest x and y from 0 to 1, at 1 and 2, for which coefficient * x + y is the total."""
    row, none = sparse.csc_array([[coefficient, 1.0]]), sparse.csc_array([[-1.0, 0.0]])
    return Program(np.array([1.0, 2.0]), np.zeros(2), row, np.array([total]), none, np.zeros(2), np.ones(2))


@pytest.fixture
def stray_options(tmp_path, monkeypatch):
    (tmp_path / "ipopt.opt").write_text("max_iter 0\nmax_cpu_time 1e-9\n")
    monkeypatch.chdir(tmp_path)


def test_a_model_that_highs_refuses_is_not_called_infeasible():
    assert highs.solve(split(1.5)).x == approx([1, 0.5])
    assert (highs.solve(split(3.0)).kind, highs.solve(split(1.5, 1e16)).kind) == ("infeasible", "error")


def test_cyipopt_ignores_a_stray_file_of_options(stray_options, require):
    require(find_spec("cyipopt"), "cyipopt is not installed")
    assert ipopt.solve(split(1.5), 1e-8).x == approx([1, 0.5], abs=1e-6)


def test_casadis_ipopt_ignores_a_stray_file_of_options(stray_options):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=3)
    model.goal = pyo.Objective(expr=pyo.exp(model.x) - model.x)
    solve_model(model)
    assert model.goal() == approx(1)


def test_blas_keeps_to_one_thread_until_the_last_of_overlapping_runs_ends():
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    with threadpool_limits(2):
        before, first, second = threads(), Workers(1).__enter__(), Workers(1).__enter__()
        first.__exit__()
        during = threads()
        second.__exit__()
        assert (during, threads()) == ({1}, before)


def test_a_row_as_long_as_a_year_does_not_crash_piqp():
    """The first of 50,000 variables pays most, and their sum is at most the last, which is at most 1."""
    count = 50_000
    row, none = sparse.csc_array([[1.0] * count + [-1.0]]), sparse.csc_array((0, count + 1))
    cost = np.append(-2.0, np.full(count, 0.5))
    program = Program(cost, 0 * cost, none, np.zeros(0), row, 0 * cost, 0 * cost + 1)
    assert piqp.solve(program, 1e-6).kind == "error"
    assert cost @ chain.solve(program, ("piqp", "clarabel"), 1e-6).x == approx(-1.5, abs=1e-4)


def test_no_pandas_is_allowed_that_pandapower_refuses():
    """Or pip would settle for an older pandapower, which declares no such limit and crashes."""
    ours, theirs = (
        next(each.specifier for each in map(Requirement, requires(package)) if each.name == "pandas")
        for package in ("sstplan", "pandapower")
    )
    assert "3.0.0" in theirs or "3.0.0" not in ours
