"""The curve fits. Expected values are the curves that made the data, hand arithmetic, or a search over a grid."""

import numpy as np
import pytest

from sstplan.battery.catalogue import BUILT_IN
from sstplan.battery.fit import Trial, ageing_exponent, fit_cycle, fit_idle, projected_loss

LEVELS = np.linspace(0, 1, 1001)


def lives(levels, fades):
    return [Trial(level, np.array([0.2 / fade]), np.array([0.2])) for level, fade in zip(levels, fades, strict=True)]


def squared_errors(trials, polynomials):
    """One sum for each row of coefficients."""
    fades = (polynomials @ (trial.level**2, trial.level, 1) for trial in trials)
    return sum(((np.outer(fade, t.age) - t.loss) ** 2).sum(axis=1) for fade, t in zip(fades, trials, strict=True))


@pytest.mark.parametrize("technology", BUILT_IN.values(), ids=BUILT_IN)
def test_built_in_curves_are_recovered(technology):
    levels = np.array([0.2, 0.5, 0.8, 1.0])
    assert fit_idle(lives(levels, technology.idle_fade(levels))).coefficients == technology.idle
    assert fit_cycle(lives(levels, technology.cycle_fade(levels))).coefficients == technology.cycle


def test_convex_cycle_curve():
    curve = fit_cycle(lives([0.5, 1], [2e-5, 6e-5]))
    assert (curve.coefficients, curve.held) == ((4e-5, 2e-5), False)


def test_few_levels_lower_the_degree():
    assert fit_cycle(lives([0.8], [4e-5])).coefficients == (0, 5e-5)
    assert fit_idle(lives([0.5, 0.5], [3e-5, 3e-5])).coefficients == (0, 0, 3e-5)
    assert fit_idle(lives([0.5, 1], [3e-5, 5e-5])).coefficients == (0, 4e-5, 1e-5)


def test_shallow_cycles_do_not_make_deep_ones_free():
    # The parabola through both points is back at zero at a depth of 0.6.
    curve = fit_cycle(lives([0.1, 0.2], [1e-5, 1.6e-5]))
    a, b = curve.coefficients
    assert curve.held
    assert 2 * a + b == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("seed", range(25))
def test_any_data_give_an_allowed_curve_that_no_other_beats(seed):
    random = np.random.default_rng(seed)
    levels = random.choice(np.arange(1, 21) / 20, random.integers(3, 7), replace=False)
    ages = [np.sort(random.uniform(100, 3000, random.integers(1, 5))) for _ in levels]
    trials = [Trial(x, age, age * random.uniform(-1e-5, 1e-4)) for x, age in zip(levels, ages, strict=True)]
    idle, cycle = np.array(fit_idle(trials).coefficients), np.array([*fit_cycle(trials).coefficients, 0])
    assert np.polyval(idle, LEVELS).min() >= -1e-15
    assert np.diff(np.polyval(cycle, LEVELS)).min() >= -1e-12

    steps = random.normal(size=(2000, 3)) * 10 ** random.uniform(-7, -4, size=(2000, 1))
    rivals = idle + steps
    rivals = rivals[(rivals @ np.vander(LEVELS[::2], 3).T).min(axis=1) >= 0]
    assert squared_errors(trials, idle[None]) <= squared_errors(trials, rivals).min() * 1.002 + 1e-9
    rivals = cycle + steps * (1, 1, 0)
    rivals = rivals[(rivals[:, 1] >= 0) & (2 * rivals[:, 0] + rivals[:, 1] >= 0)]
    assert squared_errors(trials, cycle[None]) <= squared_errors(trials, rivals).min() * 1.002 + 1e-9


@pytest.mark.parametrize("power", [0.5, 1, 2])
def test_exponent_and_projection(power):
    age = np.array([100.0, 200, 400, 800])
    trials = [Trial(level, age, level * 0.1 * (age / 800) ** power) for level in (0.5, 1)]
    assert ageing_exponent(trials) == power
    assert projected_loss(trials[1], power, 1600) == pytest.approx(0.1 * 2**power)


def test_lives_alone_say_nothing_about_linearity():
    assert ageing_exponent(lives([0.5, 1], [2e-5, 6e-5])) is None
