"""How convex loss models change the 9-bus plan, and what the constant-efficiency plan is worth under each.

python scripts/loss_models_study.py
"""

from pathlib import Path

import sstplan

STUDY = Path(__file__).parent.parent / "scenarios" / "ieee9.toml"
SHORTLIST = {"storage.technologies": ["NMC"], "storage.buses": [5]}
MODELS = {
    "Constant 99 %": {},
    "`hull = {}`": {"technologies.NMC.hull": {}},
    "`quadratic = { rho = 0.1 }`": {"technologies.NMC.quadratic": {"rho": 0.1}},
    "`quadratic = { rho = 0.3 }`": {"technologies.NMC.quadratic": {"rho": 0.3}},
}

if __name__ == "__main__":
    print("| Losses | MWh | MW | Strategy, % | Benefit a day | With the first row's size |\n|---|---|---|---|---|---|")
    first = None
    for name, keys in MODELS.items():
        plan = sstplan.plan(sstplan.load_study(STUDY, overrides=SHORTLIST | keys))
        (unit,) = plan.units
        first = first or {"bus": 5, "technology": "NMC", "energy_mwh": unit.energy_mwh, "power_mw": unit.power_mw}
        fixed = sstplan.load_study(STUDY, overrides=SHORTLIST | keys | {"storage.fixed": [first]})
        unchanged = sstplan.plan(fixed, against_optimum=False)
        strategy = "/".join(f"{100 * level:.0f}" for level in (unit.soc, *unit.dod))
        figures = f"{unit.energy_mwh:.0f} | {unit.power_mw:.1f} | {strategy} | {plan.benefit:,.0f}"
        print(f"| {name} | {figures} | {unchanged.benefit:,.0f} |", flush=True)
