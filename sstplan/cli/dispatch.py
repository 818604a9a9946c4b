"""The `dispatch` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sstplan.cli.options import OutOption, SetOption, StudyArgument, parse_overrides
from sstplan.cli.output import save_and_show
from sstplan.cli.report import ReportOption, offer_report

if TYPE_CHECKING:
    from sstplan.operation.api import Dispatch, DispatchProgress

_OPTIMA = {
    "global": "The optimum is global",
    "local": "The optimum is local: a better schedule may exist",
    "unproven": "The schedule is feasible, but not proven optimal",
    "global_per_window": "The optimum of each window is global",
    "local_per_window": "The optimum of each window is local: a better schedule may exist",
    "unproven_per_window": "The schedule is feasible, but not proven optimal in every window",
}


def dispatch(
    study: StudyArgument,
    out: OutOption = None,
    compare: Annotated[
        bool,
        typer.Option(
            "--compare", help="Also run other battery models, and simulate each schedule on the most detailed."
        ),
    ] = False,
    report: ReportOption = True,
    overrides: SetOption = None,
) -> None:
    """Find the cheapest schedule for given batteries, at a site or in a network, with a detailed battery model.

    Example: `sstplan dispatch site.toml --out results/site --compare --set battery.energy_mwh=4`
    """
    from sstplan.cli.display import live_status
    from sstplan.operation import api
    from sstplan.operation.result import claim_folder

    loaded = api.load_dispatch(study, overrides=parse_overrides(overrides))
    folder = out or Path("results", study.stem)
    claim_folder(folder)
    with live_status(f"Dispatching {loaded.span.steps:,} steps of {loaded.span.step_minutes} minutes") as status:
        result = api.dispatch(loaded, compare=compare, progress=lambda state: status(_describe(state)))
    offer_report(save_and_show(folder, lambda: _show(result), result.save), report)


def _describe(state: "DispatchProgress") -> str:
    return f"{state.model}: {state.steps_done:,} of {state.steps:,} steps, {state.activity}"


def _show(result: "Dispatch") -> None:
    from sstplan.cli.display import amount, percent, say, show_table, warn

    money = result.currency
    say(f"{result.name}: cost {amount(result.cost, money)} with the model {result.model}", "bold")
    if result.benefit is not None:
        stored = f", counting {amount(result.stored_value_gain, money)} of stored energy" * bool(
            result.stored_value_gain
        )
        say(f"Without storage {amount(result.baseline_cost, money)}; benefit {amount(result.benefit, money)}{stored}.")
    margin = amount(result.max_improvement, money)
    say(f"{_OPTIMA[result.optimum]}." + f" None is better by more than {margin}." * bool(result.max_improvement))
    say()
    sizes = ("energy_mwh", "power_mw", "charged_mwh", "discharged_mwh", "lost_mwh", "full_cycles")
    headers = ("Battery", "MWh", "MW", "Charged MWh", "Discharged MWh", "Lost MWh", "Cycles")
    show_table(headers, ([each["name"], *(amount(each[key]) for key in sizes)] for each in result.batteries), 1)
    if (table := result.tables.get("comparison")) is not None:
        kind = "cost" if result.benefit is None else "benefit"
        say(f"\nEach schedule simulated on {table['simulated_on'][0]}:")
        rows = (
            [
                row["model"],
                row["optimum"],
                amount(row[f"promised_{kind}"]),
                amount(row[f"delivered_{kind}"]),
                row["violations"],
                percent(row["max_soc_error"]),
                f"{row['seconds']:.1f}",
            ]
            for row in table.to_dict("records")
        )
        show_table(("Model", "Optimum", f"Promised {kind}", "Delivered", "Violations", "SoC error", "Seconds"), rows, 2)
    say()
    warn(result.warnings)
