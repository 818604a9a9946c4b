"""A technology selection study: which chemistry wins, by how much, and what would change that?

python scripts/technology_study.py scenarios/ieee9.toml results/technology
"""

import sys
from pathlib import Path

import sstplan

GAP = 0.01
LFP_COST = "technologies.LFP.energy_cost_per_kwh"
NMC_WEAR = "technologies.NMC.cycle"  # Half the wear of a cycle is twice the cycle life.


def main(study_file: Path, out: Path) -> None:
    plan = sstplan.plan(study_file, gap=GAP, each_technology=True)
    plan.save(out)
    print(f"Best mix: {plan.benefit:,.0f} {plan.currency} a day ({plan.status})")
    for row in plan.details["each_technology"]:
        print(f"{row['technology']} alone: {row.get('benefit', float('nan')):,.0f} a day ({row['status']})")

    table = sstplan.sweep(study_file, {LFP_COST: [200, 250, 300]}, scale={NMC_WEAR: [1, 1.5]}, gap=GAP, out=out)
    print(table[[LFP_COST, f"{NMC_WEAR} (factor)", "status", "winner", "benefit"]].to_string(index=False))
    print(f"Report: {sstplan.write_report(out)}")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), Path(sys.argv[2]))
