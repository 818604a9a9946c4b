"""A study on any aggregation of its time: the subproblem to search there, and the years in which to run a plan."""

from dataclasses import replace

import numpy as np

from sstplan.arrays import Flags, Floats, Ints
from sstplan.errors import InputError, SolverError
from sstplan.parallel.workers import Workers
from sstplan.planning.aggregation import sample, stages
from sstplan.planning.aggregation.sequence import is_large
from sstplan.planning.design import Design
from sstplan.planning.evaluation.audit import StoredClearing
from sstplan.planning.evaluation.baselines import Baselines, alike_years, solve_baselines, solves_between
from sstplan.planning.evaluation.evaluate import Evaluation, evaluate
from sstplan.planning.evaluation.shown_days import shown_days
from sstplan.planning.model.problem import Problem
from sstplan.planning.model.rules import root_choices, rules_for
from sstplan.planning.model.system import System
from sstplan.planning.options import Options
from sstplan.planning.pricing.bound import first_bound
from sstplan.planning.subproblem.contingencies import Pairs, secure_baseline
from sstplan.planning.subproblem.diagnosis import refuse_unlimited_profit
from sstplan.planning.subproblem.solution import Clearing
from sstplan.planning.subproblem.solve import Subproblem
from sstplan.planning.tree.tree import Tree
from sstplan.planning.windows import derive_windows
from sstplan.study.planning.scenarios import Scenarios
from sstplan.study.planning.study import Study


class Timeline:
    """Solves each baseline once. Wherever a method takes `sampled`, that asks for the sample of days and not all."""

    def __init__(self, study: Study, options: Options, workers: Workers) -> None:
        self.study = study
        """It gains windows, the wear that is counted and the outages that are watched as the search goes on."""
        self.options = options
        self.workers = workers
        self._scale = System(Scenarios.of(study)).scale
        self._sample: Ints | None = None
        self._staged: dict[bool, tuple[stages.Ends, System, Clearing]] = {}
        self._baselines: dict[bool, Baselines] = {}

    @property
    def has_sample(self) -> bool:
        return is_large(self.study) and sample.sample_size(self.study) > 0

    def choose_sample(self, ends: stages.Ends) -> None:
        """Choose the sample by the prices without storage, on all days of these stages."""
        self._sample = sample.sample_days(self.study, sample.price_spreads(self.subproblem(False, ends)))

    def watch(self, pairs: Pairs | tuple[tuple[int, int], ...]) -> None:
        self.study = self.study.watching(pairs)

    def shown(self, sampled: bool) -> Flags:
        return shown_days(self._on_days(self.study, sampled), self.options.full_tables)

    def subproblem(self, sampled: bool, ends: stages.Ends, approximate: bool = False) -> Subproblem:
        """Return what a tree on these stages needs, with their baseline solved."""
        if sampled not in self._staged or self._staged[sampled][0] != ends:
            self.workers.phase("Solving without storage")
            scenarios = Scenarios.of(self._on_days(self.study, sampled))
            scenarios = scenarios if ends == stages.single_years(self.study) else scenarios.in_stages(ends)
            system, solver = System(scenarios, self._scale), self.options.solver
            # An evaluation follows any stages, and needs each year's baseline. Those then show the stages' too.
            needed = len(ends) < self.study.life.years and (sampled in self._staged or self._years_are_alike)
            known = (needed or sampled in self._baselines) and solves_between(self.study, solver)
            if sampled in self._staged:
                self._staged.pop(sampled)[1].release()  # The last tree is kept in case of a stop.
            around = self._baselines_of(sampled).around(system.built()) if known else ()
            system, baseline = secure_baseline(system, solver, self.workers, around)
            refuse_unlimited_profit(system, baseline)
            self._staged[sampled] = ends, system, baseline
            self.watch(system.scenarios.study.security.watched)
        _, system, baseline = self._staged[sampled]
        on_days = system.scenarios.study
        if not self.study.windows:
            self.workers.phase("Choosing the hours in which to cycle")
            self.study = replace(self.study, windows=derive_windows(system, on_days, baseline.price))
        study = replace(on_days, candidates=self.study.candidates, windows=self.study.windows)
        return Subproblem(Problem(system, study), baseline, self.options.solver, approximate)

    def evaluate(self, tree: Tree, sampled: bool, gap: float) -> tuple[Evaluation, list[StoredClearing]] | None:
        """Run the tree's best plan in every year, as `evaluation.evaluate` does, with the wear that the tree has."""
        assert tree.incumbent is not None
        staged, shown = tree.subproblem.problem, self.shown(sampled)
        baselines = self._baselines_of(sampled, self._baseline_plants(tree))
        study = self._on_days(replace(self.study, candidates=staged.study.candidates), sampled)
        problem, guides = Problem(System(Scenarios.of(study), self._scale)), None
        if (rows := stages.stage_rows(staged.scenarios, problem.scenarios)) is not None:
            runs = (slice(rows[year[0]], rows[year[-1]] + 1) for year in problem.scenarios.years())
            guides = list(map(tree.incumbent.active_set.take, runs))
        design = Design.of(staged, tree.incumbent.sizing)
        design = design if design.units else replace(design, added_mw=baselines.added_mw)
        evaluated = evaluate(problem, design, baselines, self.options.solver, shown, gap, self.workers, guides)
        self.watch(evaluated[0].watched if evaluated else ())
        return evaluated

    def unexpanded(self) -> Baselines | None:
        """Return every year with nothing new at all, or None if the study is infeasible so."""
        study = self.study.with_expansions([0.0] * len(self.study.expansions))
        system, no_day = System(Scenarios.of(study), self._scale), np.zeros(len(study.profiles.days.labels), dtype=bool)
        try:
            return solve_baselines(system, self.options.solver, no_day, self.workers)
        except (InputError, SolverError):
            return None

    @staticmethod
    def start(tree: Tree, earlier: Tree) -> None:
        """Let a tree begin with the plan of one on a coarser aggregation."""
        rows = stages.stage_rows(earlier.subproblem.problem.scenarios, tree.subproblem.problem.scenarios)
        tree.start_from(
            earlier, None if rows is None or not earlier.incumbent else earlier.incumbent.active_set.take(rows)
        )

    @staticmethod
    def least_cost(evaluation: Evaluation) -> float:
        """Return a bound in the evaluation's scenarios that needs no solve, and is far from tight."""
        return first_bound(evaluation.problem, rules_for(evaluation.problem, root_choices(evaluation.problem)))

    @property
    def _years_are_alike(self) -> bool:
        return len(set(alike_years(Scenarios.of(self.study)))) <= len(self.study.futures)

    def _baseline_plants(self, tree: Tree) -> Floats | None:
        """Return the plants that the tree's stages would build without storage, unless they must be sized on all years.

        A plant's cost is flat near its best size, so stages lose next to nothing. But they hide the peak that an
        upgrade serves.
        """
        subproblem = tree.subproblem
        return (
            subproblem.system.added_mw(subproblem.baseline.output)
            if self.study.plants and not self.study.upgrades
            else None
        )

    def _baselines_of(self, sampled: bool, added_mw: Floats | None = None) -> Baselines:
        """Return every year without storage, with expansions of these sizes or else of the best."""
        known = self._baselines.get(sampled)
        if known is None or not (added_mw is None or np.array_equal(added_mw, known.added_mw)):
            study = self._on_days(self.study if added_mw is None else self.study.with_expansions(added_mw), sampled)
            system = System(Scenarios.of(study), self._scale)
            known = self._baselines[sampled] = solve_baselines(
                system, self.options.solver, self.shown(sampled), self.workers
            )
            self.watch(known.watched)
        return known

    def _on_days(self, study: Study, sampled: bool) -> Study:
        if sampled and self._sample is None:
            self._sample = sample.sample_days(study)
        return sample.on_days(study, self._sample) if sampled and self._sample is not None else study
