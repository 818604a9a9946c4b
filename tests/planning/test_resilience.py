"""Workers, failures, interruptions and checkpoints. Each result is held to an undisturbed search of the same study."""

import json
import os
import pickle
import signal
import socket
import subprocess
import sys
import time
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest
from pytest import approx
from studies import random_study, solve

import sstplan
from sstplan.parallel import cluster as parallel_cluster
from sstplan.parallel import pools
from sstplan.parallel.threads import ThreadTeam, in_parts
from sstplan.planning import search
from sstplan.planning.pricing.trading import Trading
from sstplan.planning.subproblem.solution import Sizing
from sstplan.planning.subproblem.solve import Subproblem
from sstplan.planning.tree import tree
from sstplan.solvers import piqp
from sstplan.solvers.program import Failure
from sstplan.solvers.staged.solve import Solver

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return random_study(tmp_path_factory.mktemp("study"), 9, True, (1, 2, 3), ("A", "B"), site_cost=20_000)


@pytest.fixture(scope="module")
def best(study):
    plan = solve(study)
    assert plan.details["search"]["nodes"] >= 8
    return plan


def assert_agrees(plan, best, status="optimal"):
    noise = 1e-7 * best.baseline_cost
    assert plan.status == status
    assert plan.lower_bound <= best.cost + noise
    assert plan.cost >= best.lower_bound - noise
    assert status != "optimal" or plan.benefit == approx(best.benefit, rel=2e-5)


def path_of(plan):
    return plan.units, plan.tables["trace"].drop(columns="seconds").fillna(-1).to_numpy().tolist()


def test_same_count_repeats_exactly_wherever_the_tasks_run(study, best, monkeypatch):
    monkeypatch.setattr(pools, "START_AFTER_SECONDS", 1e9)
    here = solve(study, workers=3)
    monkeypatch.setattr(pools, "START_AFTER_SECONDS", 0)
    assert path_of(solve(study, workers=3)) == path_of(here)
    assert_agrees(here, best)


@pytest.mark.parametrize("rows", [0, 1, 2, 3, 7, 101])
@pytest.mark.parametrize("width", [1, 90_000, 10**7])
def test_a_table_in_parts_has_each_row_once_and_in_order(rows, width):
    for threads in (1, 3):
        assert in_parts(lambda part: np.arange(rows)[part], rows, width, threads).tolist() == list(range(rows))


def test_a_worker_that_only_prices_never_builds_the_system(study, monkeypatch):
    price_jobs, built = tree.price_jobs, []

    def on_a_copy(subproblem, choices, jobs):
        copy = pickle.loads(pickle.dumps(subproblem))
        verdicts = price_jobs(copy, choices, jobs)
        built.append("system" in vars(copy.problem))
        assert [each.upper for each in verdicts] == [each.upper for each in price_jobs(subproblem, choices, jobs)]
        return verdicts

    monkeypatch.setattr(tree, "price_jobs", on_a_copy)
    solve(study, gap=0.1)
    assert set(built) == {False}


@posix
def test_killed_worker_costs_no_correctness(study, best, monkeypatch):
    monkeypatch.setattr(pools, "START_AFTER_SECONDS", 0)
    submit, killed = pools.ProcessPool.submit, []

    def submit_and_kill(pool, function, arguments):
        future = submit(pool, function, arguments)
        if function.__name__ == "explore" and not killed:
            killed.extend(pool._executor._processes)
            os.kill(killed[0], signal.SIGKILL)
        return future

    monkeypatch.setattr(pools.ProcessPool, "submit", submit_and_kill)
    assert_agrees(solve(study, workers=2), best)
    assert killed


@pytest.fixture
def cluster(require, tmp_path):
    """A scheduler and two worker processes, on loopback only."""
    require(find_spec("distributed"), "Dask is not installed")
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            scheduler_port=0,
            dashboard_address=None,
            local_directory=tmp_path,
        ) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield local.scheduler_address, client


@posix
def test_cluster_gives_the_same_search_even_if_a_worker_is_killed(study, best, cluster, monkeypatch):
    address, client = cluster
    monkeypatch.setattr(pools, "START_AFTER_SECONDS", 1e9)
    expected = path_of(solve(study, workers=2))
    assert path_of(solve(study, workers=None, scheduler=address)) == expected
    assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    victims = list(client.run(os.getpid).values())[:1]

    def kill_one(state):
        if state.nodes >= 2 and victims:
            client.amm.run_once()  # Dask's memory manager drops the copies that a broadcast made.
            os.kill(victims.pop(), signal.SIGKILL)

    assert path_of(solve(study, workers=None, scheduler=address, progress=kill_one)) == expected
    assert not victims


@posix
def test_blocks_on_a_cluster_give_what_threads_do_even_if_a_worker_is_killed(tmp_path, cluster, monkeypatch):
    study, (address, client) = random_study(tmp_path, 12, buses=[3]), cluster
    monkeypatch.setattr(pools, "START_AFTER_SECONDS", 1e9)
    monkeypatch.setattr("sstplan.parallel.workers.available_cores", lambda: 2)
    monkeypatch.setattr(ThreadTeam, "least_work", 1)
    monkeypatch.setattr(parallel_cluster.ClusterTeam, "least_work", 1)
    monkeypatch.setattr("sstplan.planning.tree.tree.SHARED_STEPS", 1)
    expected = solve(study, workers=2, gap=0.05)
    victims, exchanges, combined = list(client.run(os.getpid).values())[:1], [], parallel_cluster.combined

    def kill_in_mid_solve(parts, greatest):
        exchanges.append(len(parts))
        if len(exchanges) == 40:
            os.kill(victims.pop(), signal.SIGKILL)
        return combined(parts, greatest)

    monkeypatch.setattr(parallel_cluster, "combined", kill_in_mid_solve)
    assert path_of(solve(study, workers=None, scheduler=address, gap=0.05)) == path_of(expected)
    assert not victims
    assert set(exchanges[41:]) == {2}


def test_absent_scheduler_is_named(study, require, monkeypatch):
    require(find_spec("distributed"), "Dask is not installed")
    monkeypatch.setattr(parallel_cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(sstplan.InputError, match="no Dask scheduler"):
            solve(study, scheduler=f"tcp://127.0.0.1:{unused.getsockname()[1]}")


def test_failing_solvers_fall_back(study, best, monkeypatch):
    monkeypatch.setattr(Solver, "advance", lambda *_: np.inf)
    monkeypatch.setattr(piqp, "solve", lambda *_: Failure("infeasible", "wrong"))
    monkeypatch.setattr(Trading, "solve", lambda *_: None)
    assert_agrees(solve(study), best)


def test_a_node_that_no_solver_can_solve_is_never_pruned(study, best, monkeypatch):
    solve_subproblem = Subproblem.solve

    def fail_with_the_best_bus(subproblem, columns, *arguments, **options):
        buses = {subproblem.problem.candidates[column.candidate].bus for column in columns}
        return None if best.units[0].bus in buses else solve_subproblem(subproblem, columns, *arguments, **options)

    monkeypatch.setattr(Subproblem, "solve", fail_with_the_best_bus)
    plan = solve(study)
    assert_agrees(plan, best, "stalled")
    assert plan.gap > 1e-5


@pytest.mark.parametrize("field", ["sizes", "stored", "charge", "cost"])
def test_a_plan_that_fails_the_arithmetic_check_is_withheld(study, monkeypatch, field):
    def falsify(tree):
        sizing: Sizing = tree.incumbent.sizing
        if hasattr(sizing, field):
            return replace(sizing, **{field: 0.99 * getattr(sizing, field)})
        return replace(sizing, values=tuple({**own, field: 0.99 * own[field]} for own in sizing.values))

    monkeypatch.setattr(search, "parted", falsify)
    with pytest.raises(sstplan.SolverError, match="failed its check"):
        solve(study, gap=0.5)


def test_time_limit_of_zero_returns_the_baseline_with_a_true_bound(study, best, tmp_path):
    plan = solve(study, time_limit=0)
    assert_agrees(plan, best, "time_limit")
    plan.save(tmp_path)
    assert json.loads((tmp_path / "result.json").read_text())["gap"] is None


@pytest.mark.parametrize("after", [2, 5, 11])
def test_interrupted_search_has_a_true_gap_and_resumes(study, best, tmp_path, after):
    seen, checkpoint = [], tmp_path / "checkpoint.json"

    def press_ctrl_c(state):
        seen.append(state)
        if len(seen) == after:
            raise KeyboardInterrupt

    plan = solve(study, checkpoint=checkpoint, progress=press_ctrl_c, workers=2)
    assert_agrees(plan, best, "interrupted")
    assert plan.gap == seen[-1].gap
    assert_agrees(solve(study, checkpoint=checkpoint, resume=True), best)


def test_checkpoint_of_other_inputs_or_a_damaged_one_is_refused(study, tmp_path):
    checkpoint = tmp_path / "checkpoint.json"
    solve(study, checkpoint=checkpoint, time_limit=0)
    with pytest.raises(sstplan.InputError, match="different inputs"):
        solve(study, {"demand.scale": 1.01}, checkpoint=checkpoint, resume=True)
    checkpoint.write_text(checkpoint.read_text().replace('"nodes": 0', '"nodes": 1'))
    with pytest.raises(sstplan.InputError, match="changed or damaged"):
        solve(study, checkpoint=checkpoint, resume=True)


# The command, saving at every step and waiting after its third node so that the test can strike.
PAUSING = """
import time
from sstplan.cli.main import main
from sstplan.planning import checkpoint
save = checkpoint.save_checkpoint
def save_and_wait(path, described):
    save(path, described)
    if described["nodes"] >= 3 and not (paused := path.with_name("paused")).exists():
        paused.touch()
        time.sleep(120)
checkpoint.CHECKPOINT_SECONDS, checkpoint.save_checkpoint = 0, save_and_wait
main()
"""


@posix
@pytest.mark.parametrize("strike", ["SIGINT", "SIGKILL"])
def test_command_survives_ctrl_c_and_kill_9(study, best, tmp_path, strike):
    arguments = ["plan", study, "--out", tmp_path, "--gap", "1e-5", "--workers", "2", "--no-report"]
    with subprocess.Popen(
        [sys.executable, "-c", PAUSING, *arguments],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not (tmp_path / "paused").exists():
            time.sleep(0.05)
        os.killpg(process.pid, getattr(signal, strike))
        assert "Traceback" not in process.stderr.read()
    if strike == "SIGINT":
        assert process.returncode == 0
        assert_agrees(sstplan.load_plan(tmp_path), best, "interrupted")
    subprocess.run([sys.executable, "-m", "sstplan", *arguments, "--resume"], check=True)
    resumed = sstplan.load_plan(tmp_path)
    assert_agrees(resumed, best)
    assert resumed.tables["trace"].nodes[0] >= 3
    assert not (tmp_path / "checkpoint.json").exists()
