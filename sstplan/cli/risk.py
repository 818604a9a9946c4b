"""The futures, the years of a series and the doubts on the terminal."""

from collections.abc import Mapping
from typing import Any


def show_outcomes(details: Mapping[str, Any], currency: str, how: str, whole_project: bool) -> None:
    """Show what a plan or a replay returns in each future and in each year of its series. `how` says which it is."""
    from sstplan.cli.display import amount, percent, say, show_table

    prefix = "project_" if whole_project and details.get("project_downside") else ""
    whose = "the project's" if prefix else "the plan's"
    for key, heading in (("futures", "Future"), ("series_years", "If every year were")):
        if len(rows := details.get(key, ())) > 1:
            say()
            cells = (
                (
                    each["name"] + (f" ({percent(each['probability'], 0)})" if "probability" in each else ""),
                    amount(each["first_year_savings"]),
                    amount(each["benefit"]),
                    amount(each[f"{prefix}npv"]),
                    percent(each[f"{prefix}irr"]),
                )
                for each in rows
            )
            npv = "Project's NPV" if prefix else "NPV"
            show_table((heading, "From storage in year 1", "Its benefit a day", npv, "IRR"), cells, text_columns=1)
    if downside := details.get(f"{prefix}downside"):
        p90 = "" if downside["p90_npv"] is None else f" The P90 is {amount(downside['p90_npv'], currency)}."
        say(
            f"Over these {'futures' if downside['of'] == 'futures' else 'years'}, {whose} worst NPV, as {how}, is "
            f"{amount(downside['npv'], currency)}, in {downside['worst']}. "
            f"The chance of a loss is {percent(downside['chance_of_loss'], 0)}.{p90}"
        )
        say()


def show_doubts(doubts: Mapping[str, Any] | None, currency: str) -> None:
    if not doubts:
        return
    from sstplan.cli.display import amount, say, show_table
    from sstplan.report.doubts import describe_break_even, describe_doubt, describe_value
    from sstplan.report.wording import JOIN

    rows = (
        (
            describe_doubt(each),
            *(
                f"{describe_value(each, each[side], doubts)}: {amount(each[f'{side}_npv'])}"
                for side in ("adverse", "favourable")
            ),
            describe_break_even(each, doubts),
        )
        for each in doubts["cases"]
    )
    say()
    whose = "The project's NPV" if doubts["of"] == "project" else "The NPV"
    say(f"{whose} of {amount(doubts['npv'], currency)}, with one thing changed at a time:", "bold")
    show_table(
        ("Doubt", "Adverse", "Favourable", "Break-even"),
        [[cell.replace(JOIN, " ") for cell in row] for row in rows],
        text_columns=4,
    )
