"""A siting study: how much does each further site add, and where should it be?

python scripts/siting_study.py scenarios/ieee9.toml results/siting
"""

import sys
from pathlib import Path

import sstplan

MOST_SITES = (1, 2, 3)
GAP = 0.001  # What a site adds means nothing unless it is larger than the gap.


def main(study_file: Path, out: Path) -> None:
    for sites in MOST_SITES:
        study = sstplan.load_study(study_file, overrides={"storage.max_sites": sites})
        plan = sstplan.plan(study, gap=GAP)
        plan.save(folder := out / f"sites-{sites}")

        print(f"At most {sites} site(s): {plan.benefit:,.0f} {plan.currency} a day, gap {plan.gap:.2%} ({plan.status})")
        for unit in plan.units:
            print(f"  bus {unit.bus}: {unit.energy_mwh:,.1f} MWh, {unit.power_mw:,.1f} MW of {unit.technology}")
        print(f"  report: {sstplan.write_report(folder)}")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), Path(sys.argv[2]))
