"""How the search converged, and what it proves."""

from collections.abc import Iterator

from sstplan.planning.plan import Plan
from sstplan.report.blocks import Block, Chart, Table, Text
from sstplan.report.charts import AMBER, BLUE, GREY, axis, line, panels, rounded
from sstplan.report.selection import STATUSES
from sstplan.report.wording import at_most, ceiling, fixed, money, number, per, rate


def search_blocks(plan: Plan) -> Iterator[Block]:
    search, trace = plan.details["search"], plan.tables["trace"]
    room = ceiling(plan.cost - plan.lower_bound)
    claim = f"adds more than {money(room, plan.currency)} a day to this one" if plan.gap else "is better than this one"
    yield Text(
        f"The search keeps the best plan found and a ceiling that no plan can pass. It proves that no plan which the "
        f"study allows {claim}. That holds in the planning model, for its days, strategies and ageing curves; it says "
        "nothing of how well those describe the future."
        + " Plans with other sites or sizes can be nearly as good."
        * any(not unit.fixed for unit in plan.units)
    )
    most = plan.baseline_cost - plan.lower_bound
    if len(trace) > 2 and plan.benefit > 0:
        gaps = 100 * trace["gap"].where(trace["gap"] > 0)
        ticks = {"dtick": 1} if gaps.max() > 100 * gaps.min() else {"minorloglabels": "complete"}
        seconds = rounded(trace["seconds"])
        traces = [
            line(
                "No plan can exceed",
                GREY,
                shape="hv",
                x=seconds,
                y=(plan.baseline_cost - trace["lower_bound"]).pipe(rounded, 9),
            ),
            line("Best plan so far", BLUE, shape="hv", x=seconds, y=rounded(plan.baseline_cost - trace["cost"])),
        ]
        layout = panels(
            axis(per("Benefit", plan.currency, "a day"), range=[0, 1.5 * most]), axis("Gap, %", type="log", **ticks)
        )
        traces.append(line("Gap", AMBER, shape="hv", x=seconds, y=rounded(gaps, 9), yaxis="y2"))
        layout["xaxis"] = axis("Seconds", rangemode="tozero", anchor="y2")
        yield Chart("convergence", "Convergence", traces, layout, height=400)
    facts = {
        "Outcome": STATUSES[plan.status],
        "Gap asked for": rate(search["gap"]),
        "Gap proven": at_most(plan.gap),
        "Candidates": fixed(search["candidates"]),
        "Scenarios": fixed(search["scenarios"]),
        "Nodes": fixed(search["nodes"]),
        "Failed solves": f"{search['failed_solves']:,} of {search['solves']:,}",
        "Seconds": number(search["seconds"]),
    }
    note = "The gap is a share of the net benefit. A candidate is a technology at a bus; a scenario is a day of a year."
    yield Table("search", "The search in figures", list(facts), [list(facts.values())], note=note)
