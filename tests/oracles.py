"""Optima by other means than the search: full enumeration, and a MILP. Both solve the Pyomo model."""

import itertools
import math
from dataclasses import replace

import clarabel
import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from scipy import sparse

from sstplan import Unit
from sstplan.planning.checks.pyomo_model import build_model
from sstplan.study.planning.study import Limits, Site

BIG_MWH = 2000


def optimum(model):
    """By Clarabel, straight from Pyomo's expressions: HiGHS's own QP method fails on many of these models."""
    variables = list(model.component_data_objects(pyo.Var))
    column = {id(variable): number for number, variable in enumerate(variables)}

    def linear(form):
        row = np.zeros(len(variables))
        row[[column[id(variable)] for variable in form.linear_vars]] = form.linear_coefs
        return row

    rules = [(each.body, each.lb, each.ub) for each in model.component_data_objects(pyo.Constraint)]
    equal, below = [], []
    for body, lower, upper in rules + [(variable, *variable.bounds) for variable in variables]:
        form = generate_standard_repn(body)
        if upper is not None:
            (equal if lower == upper else below).append((linear(form), upper - form.constant))
        if lower is not None and lower != upper:
            below.append((-linear(form), form.constant - lower))
    cost, squares = generate_standard_repn(model.cost.expr), np.zeros(len(variables))
    squares[[column[id(variable)] for variable, _ in cost.quadratic_vars]] = cost.quadratic_coefs
    rows, right = map(np.array, zip(*equal, *below, strict=True))
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_rel = False, 1e-10
    cones = [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(below))]
    hessian = sparse.diags(2 * squares, format="csc")
    result = clarabel.DefaultSolver(hessian, linear(cost), sparse.csc_matrix(rows), right, cones, settings).solve()
    assert "Solved" in str(result.status)
    return result.obj_val + cost.constant


def every_unit(study, candidate):
    """All strategies that last, straight from the equations: none is left out as dominated."""
    technology, levels = candidate.technology, [level / study.levels for level in range(study.levels + 1)]
    (a, b, c), (d, e) = technology.idle, technology.cycle
    for soc, *dod in itertools.product(levels[1:], *[levels] * len(study.windows)):
        fade = (
            a * soc**2
            + b * soc
            + c
            + sum(w.cycles * (d * x**2 + e * x) for w, x in zip(study.windows, dod, strict=True))
        )
        if any(dod) and 1 - fade * study.life.end_days >= technology.end_of_life:
            yield Unit(candidate.bus, technology.name, 1, 1, soc, tuple(dod), 0)


def by_enumeration(study):
    choices = [list(every_unit(study, candidate)) for candidate in study.candidates]
    return min(optimum(build_model(study, units)) for units in itertools.product(*filter(None, choices)))


def by_milp(study):
    """One binary per strategy and per site, with every planning limit written out here."""
    limits, free = study.limits, replace(study, limits=Limits(dict.fromkeys(study.limits.sites, Site())))
    owned = [(candidate, unit) for candidate in study.candidates for unit in every_unit(study, candidate)]
    model = build_model(free, [unit for _, unit in owned])
    energy, power, rules = model.energy, model.power, pyo.ConstraintList()
    model.chosen, model.opened = pyo.Var(model.units, within=pyo.Binary), pyo.Var(list(limits.sites), within=pyo.Binary)
    model.rules = rules

    def cap(total, most):
        if math.isfinite(most) and not isinstance(total, int):
            rules.add(total <= most)

    for u, (candidate, _) in enumerate(owned):
        rules.add(model.chosen[u] <= model.opened[candidate.bus])
        if candidate.fixed:
            rules.add(energy[u] == candidate.fixed[0] * model.chosen[u])
            rules.add(power[u] == candidate.fixed[1] * model.chosen[u])
            continue
        rules.add(energy[u] <= BIG_MWH * model.chosen[u])
        rules.add(energy[u] >= limits.min_energy_mwh * model.chosen[u])
        rules.add(power[u] >= limits.min_power_mw * model.chosen[u])
        rules.add(energy[u] >= limits.min_duration_hours * power[u])
        if math.isfinite(limits.max_duration_hours):
            rules.add(energy[u] <= limits.max_duration_hours * power[u])
    for candidate in study.candidates:
        if own := [model.chosen[u] for u, (owner, _) in enumerate(owned) if owner is candidate]:
            rules.add(sum(own) == 1 if candidate.fixed else sum(own) <= 1)
    for bus, at_bus in limits.sites.items():
        here = [u for u, (candidate, _) in enumerate(owned) if candidate.bus == bus]
        cap(sum(energy[u] for u in here), at_bus.max_energy_mwh)
        cap(sum(power[u] for u in here), at_bus.max_power_mw)
    site_costs = sum(at_bus.cost * model.opened[bus] for bus, at_bus in limits.sites.items())
    cap(sum(energy.values()), limits.max_energy_mwh)
    cap(sum(power.values()), limits.max_power_mw)
    cap(sum(model.opened.values()), limits.max_sites)
    cap(model.capital + site_costs, limits.budget)
    model.cost.expr += site_costs * study.capital_per_day
    options = {"mip_rel_gap": 0, "mip_abs_gap": 1e-4, "mip_feasibility_tolerance": 1e-8, "threads": 1}
    assert pyo.check_optimal_termination(pyo.SolverFactory("highs").solve(model, options=options))
    return pyo.value(model.cost)
