"""Which aggregation of time a search takes up next: from a sample in a few stages, towards every day of every year."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from sstplan.planning.aggregation import stages
from sstplan.planning.aggregation.sample import sample_size
from sstplan.study.planning.study import Study

AGGREGATED_FROM = 20_000
"""Steps in all years and futures, times build years. A smaller study is searched as it is."""
MOST_COUNTS = 3
ROUNDED_FROM_GAP = 0.005
"""Rounding a pool loses up to about half of this, so a tighter search does not try it."""


def is_large(study: Study) -> bool:
    """Return whether the study is worth searching on aggregated time."""
    days, builds = study.profiles.days, len(stages.stage_ends(study, study.life.years))
    return len(study.futures) * study.life.years * len(days.labels) * days.steps * builds >= AGGREGATED_FROM


@dataclass(frozen=True)
class Aggregation:
    """The time that one search of the tree is on. A checkpoint holds these fields."""

    sampled: bool
    """Whether it has only a sample of the days."""
    ends: stages.Ends
    """Its stages."""
    wanted: stages.Ends
    """The stages that are expected to meet the gap."""
    counts_left: int
    """How often the wear of a cycle may still be counted. It is settled at 0."""
    rounded: bool
    """Whether its plan may be a pool's mean strategy at the pool's size, which spares sizing that strategy again."""

    @classmethod
    def first(cls, study: Study, gap: float, counting: bool) -> "Aggregation":
        """Return where a search starts. If `counting`, the study's wear is only a first guess."""
        few, large = stages.fewest_stages(study), is_large(study)
        counts, wanted = MOST_COUNTS * counting, few if large else stages.single_years(study)
        rounded = large and gap >= ROUNDED_FROM_GAP and study.pooled and not (study.firm or study.backup)
        return cls(large and sample_size(study) > 0, few if counts else wanted, wanted, counts, rounded)

    @classmethod
    def none(cls, study: Study) -> "Aggregation":
        """Return every day of every year, with the wear that the study has."""
        return cls(False, stages.single_years(study), stages.single_years(study), 0, False)

    @property
    def single_years(self) -> bool:
        return len(self.ends) == self.ends[-1]

    @property
    def exact(self) -> bool:
        """Whether it is the study's own time and strategies, so that its plan needs no evaluation."""
        return self.single_years and not (self.sampled or self.rounded)

    @property
    def may_prove(self) -> bool:
        """Whether its search is meant to meet the gap. Otherwise it only guides the next."""
        return not self.sampled and self.ends == self.wanted

    @property
    def label(self) -> str:
        """What a search on it is busy with, in words."""
        if self.sampled:
            return "Sizing on a sample of the days"
        if self.counts_left:
            return "Counting how the batteries would cycle"
        if self.single_years:
            return "Sizing on every year"
        return (
            "Sizing for an average year" if len(self.ends) == 1 else f"Sizing with the years in {len(self.ends)} stages"
        )

    def after_count(self, settled: bool) -> "Aggregation":
        """Return what follows a count of wear on all days."""
        left = 0 if settled else self.counts_left - 1
        return replace(self, ends=self.ends if left else self.wanted, counts_left=left)

    def refined(self, study: Study, excess: float, retirements: Sequence[int], most_stages: int) -> "Aggregation":
        """Return what follows an evaluation, at which the stages' error was `excess` times what the gap allows."""
        wanted = stages.finer_stages(study, self.ends, excess, retirements)
        if len(wanted) > most_stages:
            wanted = stages.finest_stages(study, self.ends, most_stages, retirements)
        counts = min(self.counts_left, 1)  # After a count on the sample, one on all days is enough.
        return Aggregation(False, self.ends if counts else wanted, wanted, counts, self.rounded and self.sampled)
