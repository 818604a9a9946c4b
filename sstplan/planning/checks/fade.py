"""A unit's capacity in each year, straight from the equations."""

import numpy as np

from sstplan.arrays import Flags, Floats
from sstplan.planning.plan import Unit
from sstplan.study.planning.study import Study


def capacities(study: Study, unit: Unit) -> tuple[Floats, Floats, Flags]:
    """By year: the capacity that it is planned with (17), that which is checked (18), and whether it serves (19)."""
    technology, worn = study.technologies[unit.technology], study.candidate(unit.place).worn
    z, p, years = (
        technology.idle_exponent,
        technology.cycle_exponent,
        np.arange(1, study.life.years + 1, dtype=np.float64) - unit.build_year,
    )
    cycling = sum(
        window.cycles
        * (
            max(technology.cycle_fade(dod), 0) ** (1 / p)
            if technology.wear_per_cycle is None
            else technology.wear_per_cycle * dod
        )
        for window, dod in zip(study.windows, unit.dod, strict=True)
    )

    def left(age: Floats) -> Floats:
        days = 365 * np.maximum(age, 0)
        paced = 365 * np.clip(age[:, None] - np.arange(len(age)), 0, 1) @ unit.taper ** np.arange(len(age))
        return (
            1
            - (worn.idle + days * max(technology.idle_fade(unit.soc), 0) ** (1 / z)) ** z
            - (worn.cycling + paced * cycling) ** p
        )

    planned, checked = (left(years + share * (study.life.ageing == "mid_year")) for share in (0.5, 1.0))
    return planned, checked, (years >= 0) & (checked >= technology.end_of_life - 1e-12)
