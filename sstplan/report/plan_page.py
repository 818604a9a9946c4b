"""The report of a plan: its sections in order."""

from collections.abc import Iterator

from sstplan.report import answer
from sstplan.report.ageing import ageing_section
from sstplan.report.blocks import Block, Page, Points, Section
from sstplan.report.comparison import comparison_section
from sstplan.report.days import day_charts
from sstplan.report.inputs import appendix, inputs_section
from sstplan.report.money import money_section
from sstplan.report.network import network_section
from sstplan.report.project import backup_section
from sstplan.report.replay import ac_section, replay_section
from sstplan.report.risk import risk_section
from sstplan.report.saved import PlanFolder, reading
from sstplan.report.selection import selection_section
from sstplan.report.supplies import emissions_section
from sstplan.report.sweeps import sweep_blocks
from sstplan.report.warnings import ranked_warnings, warnings_with_commands


def plan_page(folder: PlanFolder) -> Page:
    plan, sections = folder.plan, [section for section in _sections(folder) if section]
    return Page(
        title="Battery storage plan",
        name=plan.name,
        headline=answer.headline(folder),
        lead=answer.lead(folder),
        figures=answer.figures(folder),
        summary=list(answer.summary(folder)),
        warnings=ranked_warnings(folder),
        sections=sections,
        origin=f"the saved results of plan {plan.id}",
    )


def _sections(folder: PlanFolder) -> Iterator[Section | None]:
    plan = folder.plan
    yield risk_section(folder)
    yield money_section(folder)
    yield backup_section(folder)
    yield emissions_section(folder)
    yield network_section(plan)
    yield selection_section(plan)
    yield Section("operation", "Operation", list(day_charts(folder)))
    yield ageing_section(folder)
    with reading(folder.path / "replay.json"):
        checks = replay_section(folder), ac_section(folder)
    yield from checks
    with reading(folder.path / "compare.json"):
        comparison = comparison_section(folder.comparison, plan.warnings) if folder.comparison else None
    yield comparison
    blocks: list[Block] = []
    for number, (path, sweep) in enumerate(folder.sweeps.items(), 1):
        with reading(path / "result.json"):
            blocks += sweep_blocks(sweep, f"sweep-{number}")
    yield Section("sweeps", "Which technology wins where", blocks) if blocks else None
    lists = {
        "These could still change the decision": list(_absent(folder)),
        "How the analyst can answer the warnings": warnings_with_commands(folder),
    }
    if absent := [Points(title, points) for title, points in lists.items() if points]:
        yield Section("absent", "Not in this report", absent)
    yield inputs_section(folder)
    yield appendix(plan)


def _absent(folder: PlanFolder) -> Iterator[str]:
    plan, stale = folder.plan, folder.stale
    if "replay.json" in stale:
        yield "The replay and AC check: replay.json is left from another plan. Run `sstplan replay` again."
    elif plan.units and folder.replay is None:
        yield "The replay against all days and real wear, and its AC check, have not been run: `sstplan replay`."
    elif folder.replay and not folder.replay.facts["ac"] and len(plan.tables["buses"]) > 1:
        yield "The replay was run without its AC check, so voltages are unchecked."
    if plan.units and not folder.doubts:
        yield "What lower spreads, a higher cost, faster ageing or a real forecast would do: `sstplan replay --doubts`."
    if "compare.json" in stale:
        yield "The comparison of approaches: compare.json is left from other inputs. Run `sstplan compare` again."
    elif plan.units and folder.comparison is None:
        yield "The comparison of approaches to ageing has not been run: `sstplan compare`."
    if plan.units and len(plan.details["selection"]) == 1:
        yield f"Other technologies: the study allows only {plan.details['selection'][0]['technology']}."
    if len(plan.details["futures"]) < 2:
        yield f"Other futures: the study has only one course of {'prices' if folder.merchant else 'demand and prices'}."
    for name in sorted(stale - {"replay.json", "compare.json"}):
        yield f"The sweep in {name} is of other inputs than this plan. Run it again with --restart."
    if not folder.sweeps:
        yield "No sweep of this study shows how the choice depends on costs or other inputs: `sstplan sweep`."
