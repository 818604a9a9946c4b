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
from sstplan.planning.checks.fade import capacities
from sstplan.planning.checks.money import owners_daily_cost
from sstplan.planning.checks.pyomo_model import build_model
from sstplan.study.planning.study import Limits, Site

BIG_MWH = 2000


def optimum(model, money=1.0):
    """By HiGHS if the model is linear. Otherwise by Clarabel: HiGHS's own QP method fails on many of these models."""
    if model.cost.expr.polynomial_degree() == 1:
        assert pyo.check_optimal_termination(pyo.SolverFactory("highs").solve(model))
        return pyo.value(model.cost)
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
    scaled = hessian / money, linear(cost) / money
    result = clarabel.DefaultSolver(*scaled, sparse.csc_matrix(rows), right, cones, settings).solve()
    assert "Solved" in str(result.status)
    return money * result.obj_val + cost.constant


def every_unit(study, candidate):
    """All strategies that are allowed, straight from the equations: none is left out as dominated."""
    technology, levels = candidate.technology, [level / study.levels for level in range(study.levels + 1)]
    (a, b, c), (d, e), z, p = technology.idle, technology.cycle, technology.idle_exponent, technology.cycle_exponent
    years, late = study.life.years - candidate.build_year + 1, study.life.ageing == "start_of_year"
    for soc, *dod in itertools.product(levels[1:], *[levels] * len(study.windows)):
        level = min(soc + technology.min_soc, technology.max_soc) if technology.min_soc else soc
        idle = (a * level**2 + b * level + c) ** (1 / z)
        cycling = sum(w.cycles * (d * x**2 + e * x) ** (1 / p) for w, x in zip(study.windows, dod, strict=True))
        days = 365 * (years - late if not study.life.retire_early else 1 - late)
        left = 1 - (candidate.worn.idle + idle * days) ** z - (candidate.worn.cycling + cycling * days) ** p
        if (any(dod) or study.firm or study.reserves or study.backup) and left >= technology.end_of_life:
            yield Unit(candidate.bus, technology.name, 1, 1, soc, tuple(dod), 0, build_year=candidate.build_year)


def by_enumeration(study):
    choices = [list(every_unit(study, candidate)) for candidate in study.candidates]
    return min(optimum(build_model(study, units)) for units in itertools.product(*filter(None, choices)))


def by_milp(study, money=1.0, most_mwh=BIG_MWH):
    """One binary per strategy and per site, with every planning limit written out here. `money` scales the costs."""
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
        rules.add(energy[u] <= most_mwh * model.chosen[u])
        rules.add(energy[u] >= limits.min_energy_mwh * model.chosen[u])
        rules.add(power[u] >= limits.min_power_mw * model.chosen[u])
        rules.add(energy[u] >= limits.min_duration_hours * power[u])
        if math.isfinite(limits.max_duration_hours):
            rules.add(energy[u] <= limits.max_duration_hours * power[u])
    for candidate in study.candidates:
        if own := [model.chosen[u] for u, (owner, _) in enumerate(owned) if owner is candidate]:
            rules.add(sum(own) == 1 if candidate.fixed else sum(own) <= 1)
    serves = [capacities(study, unit)[2] for _, unit in owned]
    for year, (bus, most) in itertools.product(range(study.life.years), [(None, limits), *limits.sites.items()]):
        here = [u for u, (candidate, _) in enumerate(owned) if bus in (None, candidate.bus) and serves[u][year]]
        cap(sum(energy[u] for u in here), most.max_energy_mwh)
        cap(sum(power[u] for u in here), most.max_power_mw)
    model.site_cost = pyo.Var(list(limits.sites), ["budget", "owner"], within=pyo.NonNegativeReals)
    for u, (each, _) in enumerate(owned):
        cost, year = limits.sites[each.bus].cost / money * model.chosen[u], study.site_year(each.build_year)
        rules.add(model.site_cost[each.bus, "budget"] >= cost / (1 + study.discount_rate) ** (year - 1))
        rules.add(model.site_cost[each.bus, "owner"] >= cost * owners_daily_cost(study, year))
    site_costs = money * sum(model.site_cost[:, "budget"])
    cap(sum(model.opened.values()), limits.max_sites)
    cap((model.capital + site_costs) / money, limits.budget / money)
    model.cost.expr += money * sum(model.site_cost[:, "owner"])
    model.cost.expr /= money
    options = {"mip_rel_gap": 0, "mip_abs_gap": 1e-4, "mip_feasibility_tolerance": 1e-8}
    options |= {f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost")}
    solved = pyo.SolverFactory("highs").solve(model, options=options, load_solutions=False)
    if solved.solver.termination_condition == pyo.TerminationCondition.infeasible:
        return math.inf
    assert pyo.check_optimal_termination(solved)
    model.solutions.load_from(solved)
    return money * pyo.value(model.cost)
