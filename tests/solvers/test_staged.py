"""The built-in method on random staged programs of every shape it allows, against Clarabel on their sparse form."""

import weakref
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy import sparse

from sstplan.imports import no_collection
from sstplan.solvers import chain
from sstplan.solvers.staged.program import Device, Guess, Joint, Network, Place, Ranges, StagedProgram, Stencil, Term
from sstplan.solvers.staged.solve import Solver
from sstplan.solvers.staged.sparse import SparseForm

PORTS, SIZES, JOINT_SUMS = 4, 3, 2


def random_device(rng, scenarios, steps):
    """Variables under sizes that change by step, up to two links, a sum of its own and one that joins scenarios."""
    count, links = int(rng.integers(3, 6)), int(rng.integers(0, 3))

    def row(number, columns, low=-1.0):
        return [Term(number, column, rng.uniform(low, 1), rng.choice([None, 0, 1])) for column in columns]

    limits = [Term(each, each, -1.0) for each in range(count)]
    for each in range(count):
        limits += [Term(count + each, each, 1.0), Term(count + each, count + each % 2, -rng.uniform(0.5, 1), 0)]
    limits += [*row(2 * count, range(count)), Term(2 * count, count, -0.4)]
    stencil = Stencil(
        count,
        tuple(limits),
        tuple(term for k in range(links) for term in (Term(k, k, 1.0), Term(k, 2, -0.6, 1), Term(k, count - 1, 0.2))),
        tuple(Term(k, k, -0.8) for k in range(links)),
        (*row(0, [0, 2], 0.2), Term(0, count, -0.3), *row(1, [1], 0.2)),
        tuple(row(0, [0, 1, 2])),
    )
    halves, always = (np.arange(steps) >= max(steps // 2, 1)).astype(int), np.zeros(steps, int)
    sizes = [Place(halves, rng.integers(SIZES, size=(scenarios, 2))), Place(always, np.full((scenarios, 1), 2))]
    sums = [Place(halves), Place(always, rng.integers(JOINT_SUMS, size=(scenarios, 1)))]
    profiles, cost = rng.uniform(0.5, 1, (2, scenarios, steps)), rng.normal(-0.3, 1, (count, scenarios, steps))
    return Device(stencil, profiles, cost, sizes, sums, int(rng.integers(PORTS)))


def random_network(rng, scenarios, steps):
    """In every period a balance, an offer that can meet it, some more offers and some ranges."""
    periods = scenarios * steps
    offered, watched = rng.random((periods, PORTS)) < 0.5, rng.random((periods, 3)) < 0.5
    offered[:, 0] = watched[:, 0] = True
    offers, rows, root = np.nonzero(offered), np.nonzero(watched), rng.normal(0, 0.2, (PORTS, 2))
    reach, count = rng.uniform(0.2, 1, len(rows[0])) * (rows[1] > 0), len(offers[0])
    return Network(
        Ranges(*offers, -rng.uniform(1, 2, count), rng.uniform(1, 2, count)),
        rng.normal(0, 1, count),
        rng.uniform(0, 1, count) * (rng.random(count) < 0.5),
        Ranges(*rows, -reach, reach),
        np.column_stack([np.ones(PORTS), rng.normal(0, 1, (PORTS, 2))]),
        root @ root.T * rng.integers(2),
        rng.uniform(0.5, 2, scenarios),
        rng.normal(0, 0.3, (periods, PORTS)),
    )


def optimum(staged):
    """Further variables: the offers, each port's injection, that times the root of the losses, the watched rows."""
    form, network, periods = SparseForm(staged), staged.network, int(np.prod(staged.shape))
    own, (offers, watched) = form.program, (network.offers, network.watched)
    values, vectors = np.linalg.eigh(network.losses)
    each, ports = sparse.eye_array(periods), sparse.eye_array(periods * PORTS, format="csr")
    fed = sparse.kron(each, np.eye(PORTS)[:, [device.port for device in staged.devices]]) @ form.injection
    effect = sparse.kron(each, network.effect.T, format="csr")[watched.period * 3 + watched.at]
    equalities = [
        [own.equalities, None, None, None, None],
        [fed, ports[offers.period * PORTS + offers.at].T, -ports, None, None],
        [None, None, sparse.kron(each, vectors.T), -ports, None],
        [None, None, effect, None, -sparse.eye_array(len(watched.at))],
    ]
    free, none = np.full(2 * periods * PORTS, np.inf), np.zeros(periods * PORTS)
    losses = np.outer(network.weight.repeat(staged.shape[1]), values.clip(0)).ravel()
    matrix = sparse.block_array(equalities, format="csc")
    inequalities = own.inequalities.copy()
    inequalities.resize(inequalities.shape[0], matrix.shape[1])
    program = replace(
        own,
        cost=np.concatenate([own.cost, network.cost, network.port_cost.ravel(), none, 0 * watched.lower]),
        curvature=np.concatenate([own.curvature, network.curvature, none, losses, 0 * watched.lower]),
        equalities=matrix,
        right=np.pad(own.right, (0, matrix.shape[0] - len(own.right))),
        inequalities=inequalities,
        lower=np.concatenate([own.lower, offers.lower, -free, watched.lower]),
        upper=np.concatenate([own.upper, offers.upper, free, watched.upper]),
    )
    solved = chain.solve(program, ("clarabel",), 1e-9)
    return program.objective(solved.x), form.solution(solved.x, solved.y, solved.z)


@pytest.mark.parametrize("seed", range(24))
def test_random_programs_have_clarabels_optimum(seed):
    rng = np.random.default_rng(seed)
    scenarios, steps = int(rng.integers(1, 4)), (1, 2, 3, 7, 40, 200)[seed % 6]
    devices = [random_device(rng, scenarios, steps) for _ in range(rng.integers(1, 8))]
    rows = np.vstack([np.zeros((JOINT_SUMS, SIZES)), np.ones(SIZES), [1, -1, 0], -np.eye(SIZES)])
    right = np.array([0.1 * steps, 0.3 * steps, 4, 0.5, 0, 0, 0])
    joint = Joint(rng.uniform(0.02, 0.2, SIZES) * steps, rows, right, np.arange(len(right)) == 3)
    network = random_network(rng, scenarios, steps)
    staged, count = StagedProgram(devices, joint, network), len(devices)

    solver, nothing = Solver(staged), np.zeros(len(network.watched.at))
    guess = Guess(
        [0.2] * count,
        [0] * count,
        [1] * count,
        np.ones(SIZES),
        1,
        0 * network.cost,
        nothing,
        nothing,
        0 * network.port_cost,
    )
    assert solver.solve(guess, 1e-7)
    found, offers = solver.solution(), solver.network_solution()[0]
    fed = np.zeros((scenarios * steps, PORTS))
    np.add.at(fed, (network.offers.period, network.offers.at), offers)
    x = np.concatenate([*(each.values.ravel() for each in found.devices), found.joint, np.zeros(len(right) - 1)])
    fed += (SparseForm(staged).injection @ x).reshape(-1, count) @ np.eye(PORTS)[[each.port for each in devices]]
    squares = network.curvature @ offers**2 + network.weight.repeat(steps) @ (fed @ network.losses * fed).sum(axis=1)
    cost, expected = optimum(staged)
    assert solver.linear_cost + squares == approx(cost, abs=1e-5)
    assert found.joint_prices[:JOINT_SUMS] == approx(expected.joint_prices[:JOINT_SUMS], abs=2e-3)


def solver_over(steps):
    devices = [random_device(np.random.default_rng(seed), 1, steps) for seed in range(4)]
    joint = Joint(np.ones(SIZES), np.zeros((JOINT_SUMS, SIZES)), np.ones(JOINT_SUMS), np.zeros(JOINT_SUMS, bool))
    return Solver(StagedProgram(devices, joint, random_network(np.random.default_rng(0), 1, steps)))


def test_memory_is_linear_in_the_steps():
    def numbers(steps):
        solver = solver_over(steps)
        held = sum(np.size(each) for part in (*solver.newton[1:], solver.iterate) for each in part)
        return held - solver.newton.steps.scratch.size

    assert numbers(4000) == approx(10 * numbers(400), rel=0.05)


def test_the_scratch_does_not_grow_with_the_steps():
    assert solver_over(4000).newton.steps.scratch.size == solver_over(1000).newton.steps.scratch.size


def test_a_blocks_factorisation_is_freed_without_a_collection():
    rng = np.random.default_rng(0)
    joint = Joint(np.ones(SIZES), np.zeros((JOINT_SUMS, SIZES)), np.ones(JOINT_SUMS), np.zeros(JOINT_SUMS, bool))
    staged = StagedProgram([random_device(rng, 1, 5)], joint, random_network(rng, 1, 5))
    with no_collection():
        solver = Solver(staged, link=lambda own, _: own)
        fronts = weakref.ref(solver.newton.factor.fronts.base)
        assert fronts() is not None
        del solver
        assert fronts() is None
