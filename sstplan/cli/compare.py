"""The `compare` command."""

from pathlib import Path
from typing import TYPE_CHECKING

from sstplan.cli.options import (
    GapOption,
    OutOption,
    SetOption,
    StudyArgument,
    TimeLimitOption,
    WorkersOption,
    parse_overrides,
)
from sstplan.cli.output import save_and_show
from sstplan.cli.report import refresh_report

if TYPE_CHECKING:
    from sstplan.assessment.alternatives.compare import Comparison


def compare(
    study: StudyArgument,
    out: OutOption = None,
    gap: GapOption = 1e-3,
    workers: WorkersOption = None,
    time_limit: TimeLimitOption = None,
    overrides: SetOption = None,
) -> None:
    """Plan with five treatments of ageing, and judge each plan by the same replay.

    Example: `sstplan compare study.toml --out results/first`
    """
    import sstplan
    from sstplan.cli.display import live_status
    from sstplan.saving import prepare_folder

    loaded = sstplan.load_study(study, overrides=parse_overrides(overrides))
    folder = out or Path("results", study.stem)
    prepare_folder(folder)
    with live_status("Comparing") as status:
        result = sstplan.compare(loaded, gap=gap, workers=workers, time_limit=time_limit, progress=status)
    refresh_report(save_and_show(folder, lambda: _show(result), result.save))


def _show(result: "Comparison") -> None:
    from sstplan.cli.display import amount, percent, say, show_table, warn

    say(result.name, "bold")
    say()
    rows = (
        (
            row["label"],
            row["technologies"] or "-",
            row["buses"] or "-",
            *(amount(row[key]) for key in ("energy_mwh", "power_mw", "planned_benefit", "benefit")),
            percent(row["remaining_capacity"]),
            f"day {row['retired_on_day']:,}" if row["retired_on_day"] else "-",
        )
        for row in result.table.to_dict("records")
    )
    headers = ("Approach", "Technology", "Buses", "MWh", "MW", "Planned", "Replayed", "Capacity left", "First retires")
    show_table(headers, rows, text_columns=3)
    say()
    say(f"Benefits are {f'in {result.currency} ' * bool(result.currency)}a day, net of investment.")
    warn(result.warnings)
