"""The built-in technologies, with where their figures come from. docs/technologies.md discusses them."""

from dataclasses import dataclass, replace

from sstplan.battery.large_cells import CELLS
from sstplan.battery.technology import Technology

GROUPS = ("costs", "ageing curves")


@dataclass(frozen=True)
class Source:
    currency: str
    cost_year: int


# Sayfutdinov et al. (2020), doi:10.1109/TSTE.2019.2950723, Tables I, II and IV.
PAPER = {
    name: Technology(name, energy, 90.0, efficiency, leak, end, idle, cycle, built_in=GROUPS, origin=name)
    for name, energy, efficiency, leak, end, idle, cycle in (
        ("LFP", 290.0, 0.975, 0.04, 0.75, (6.02e-6, 1.35e-5, 1.85e-5), (-4.72e-5, 9.62e-5)),
        ("LMO", 250.0, 0.985, 0.03, 0.85, (6.81e-5, 4.02e-5, 1.63e-5), (-1.21e-4, 4.01e-4)),
        ("NMC", 270.0, 0.99, 0.01, 0.70, (8.07e-6, 3.41e-6, 2.83e-5), (-4.05e-5, 1.01e-4)),
        ("LTO", 770.0, 0.95, 0.02, 0.70, (3.03e-6, 2.81e-5, 5.02e-6), (-1.57e-5, 4.40e-5)),
    )
}
DEFAULT_CELSIUS = 25.0


def at_temperature(technology: Technology, celsius: float) -> Technology:
    """With the curves of the cell that it derives from."""
    cell = CELLS[technology.origin]
    idle, cycle = cell.curves(celsius)
    return replace(
        technology, idle=idle, cycle=cycle, idle_exponent=cell.idle_exponent, cycle_exponent=cell.cycle_exponent
    )


# NREL's Annual Technology Baseline 2025, moderate case for 2026, with its round trip of 85 %. It does not tell
# chemistries apart, so NMC's energy costs more by the ratio in PNNL's 2022 survey, 406 to 355.
LARGE = {
    name: at_temperature(
        Technology(name, energy, 351.0, 0.922, leak, 0.7, (), (), built_in=GROUPS, origin=name), DEFAULT_CELSIUS
    )
    for name, energy, leak in (("LFP-250Ah", 211.0, 0.04), ("NMC-75Ah", 241.0, 0.01), ("NMC-50Ah", 241.0, 0.01))
}
BUILT_IN = PAPER | LARGE
SOURCES = dict.fromkeys(PAPER, Source("GBP", 2019)) | dict.fromkeys(LARGE, Source("USD", 2023))
