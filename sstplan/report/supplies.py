"""What each supply gives in the first year, and the emissions of every year."""

from sstplan.assessment.appraisal.income import yearly_tonnes
from sstplan.report.blocks import Block, Chart, Section, Table
from sstplan.report.charts import BLUE, GREY, RED, axis, bars, line, rounded
from sstplan.report.saved import PlanFolder
from sstplan.report.wording import decimals_for, fixed

MOST_SUPPLIES_SHOWN = 20


def emissions_section(folder: PlanFolder) -> Section | None:
    supplies, how = folder.leading("supplies")
    if supplies is None or "tonnes" not in supplies:
        return None
    highest = yearly_tonnes(supplies).groupby("year").max()
    years, cap = highest.index.tolist(), folder.plan.inputs["study"]["emissions"].get("max_tonnes_per_year")
    traces = [
        bars("Without storage", GREY, x=years, y=rounded(highest["baseline_tonnes"])),
        bars("With the plan", BLUE, x=years, y=rounded(highest["tonnes"])),
        *([line("Cap", RED, x=[0.5, years[-1] + 0.5], y=[cap, cap])] if cap else []),
    ]
    layout = {"xaxis": axis("Year", dtick=1 + len(years) // 16), "yaxis": axis("Emissions, tonnes")}
    note = "Each year shows the future that emits most." * (supplies["future"].nunique() > 1)
    first = supplies[(supplies["future"] == supplies["future"].iloc[0]) & (supplies["year"] == 1)]
    shown = first.loc[first[["mwh", "baseline_mwh"]].abs().max(axis=1).nlargest(MOST_SUPPLIES_SHOWN).index]
    keys = {key: decimals_for(shown[key], 4) for key in ("baseline_mwh", "mwh", "baseline_tonnes", "tonnes")}
    rows = [(row["label"], *(fixed(row[key], each) for key, each in keys.items())) for row in shown.to_dict("records")]
    headers = ("Supply", "MWh without storage", "with the plan", "Tonnes without storage", "with the plan")
    blocks: list[Block] = [
        Chart("emissions", f"Emissions, as {how}", traces, layout, note, 300),
        Table("supplies", "The largest supplies in the first year", headers, rows, folded=True),
    ]
    return Section("emissions", "Emissions", blocks)
