"""The `plan` command."""

import gc
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sstplan.cli.options import (
    DoubtsOption,
    GapOption,
    OutOption,
    SetOption,
    StudyArgument,
    TimeLimitOption,
    WorkersOption,
    parse_overrides,
)
from sstplan.cli.output import save_and_show
from sstplan.cli.replay import CACHE, show_refinement, show_replay
from sstplan.cli.report import ReportOption, offer_report
from sstplan.cli.sweep import show_each_technology
from sstplan.errors import InputError, SolverError
from sstplan.imports import no_collection
from sstplan.stopping import noting_interrupts

if TYPE_CHECKING:
    from sstplan import Plan, Replay, Study

CHECKPOINT = "checkpoint.json"
ROUNDS_CHECKPOINT = "checkpoint-rounds"


def plan(
    study: StudyArgument,
    out: OutOption = None,
    gap: GapOption = 1e-3,
    workers: WorkersOption = None,
    time_limit: TimeLimitOption = None,
    solver: Annotated[
        str, typer.Option(metavar="NAME", help="For the subproblems: auto, piqp, clarabel or ipopt.")
    ] = "auto",
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the tasks on this Dask cluster.")
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue from the checkpoint in the output folder.")
    ] = False,
    against_optimum: Annotated[
        bool,
        typer.Option(help="If the study allows only its fixed units, also find how far they are from the optimum."),
    ] = True,
    each_technology: Annotated[
        bool, typer.Option("--each-technology", help="Also plan with each technology alone: a search for each.")
    ] = False,
    refine: Annotated[
        bool, typer.Option("--refine", help="Replay the plan and correct it, until the two benefits agree.")
    ] = False,
    tolerance: Annotated[float, typer.Option(help="With --refine: the share by which they may differ.")] = 0.05,
    rounds: Annotated[int, typer.Option(help="With --refine: the most plans to try.")] = 5,
    replay: Annotated[bool, typer.Option(help="On a dated series, end with a replay of the plan.")] = True,
    doubts: DoubtsOption = False,
    report: ReportOption = True,
    full_tables: Annotated[
        bool, typer.Option("--full-tables", help="Write every day of a large network by bus and branch.")
    ] = False,
    overrides: SetOption = None,
) -> None:
    """Find where to build storage, how much, of which technology and with which strategy.

    Ctrl-C saves the best plan so far, with its true gap.

    Example: `sstplan plan study.toml --out results/first --set storage.max_sites=3`
    """
    with no_collection():
        import sstplan.api
        from sstplan.cli.display import console, warn
        from sstplan.planning.plan import TABLES, refuse_overwriting_inputs
        from sstplan.saving import prepare_folder
        from sstplan.study.planning.load import TOO_LARGE

        gc.freeze()

    if doubts and not replay:
        raise InputError("--doubts replays the plan, so it cannot be combined with --no-replay. Keep one of them.")
    if refine and (each_technology or full_tables or doubts):
        other = "--each-technology" if each_technology else "--full-tables" if full_tables else "--doubts"
        raise InputError(f"--refine cannot be combined with {other}. Run them one at a time.")
    loaded = sstplan.load_study(study, overrides=parse_overrides(overrides))
    for warning in loaded.warnings:
        if warning.startswith(TOO_LARGE):  # The others can wait for the result.
            console(stderr=True).print(f"Warning: {warning}", soft_wrap=True)
    folder = out or Path("results", study.stem)
    refuse_overwriting_inputs(folder, [f"{name}.csv" for name in TABLES], loaded.files)
    prepare_folder(folder)
    checkpoint = folder / (ROUNDS_CHECKPOINT if refine else CHECKPOINT)
    if not resume and (any(checkpoint.glob("round-*")) if refine else checkpoint.is_file()):
        warn(_set_aside(checkpoint))
    search: dict[str, Any] = {
        "gap": gap,
        "workers": workers,
        "time_limit": time_limit,
        "solver": solver,
        "scheduler": scheduler,
        "checkpoint": checkpoint,
        "resume": resume,
        "full_tables": full_tables,
    }
    if refine:
        saved_in = _refine_and_save(loaded, folder, search, tolerance, rounds)
    else:
        search |= {"against_optimum": against_optimum, "each_technology": each_technology}
        saved_in = _plan_and_save(loaded, folder, search, replay, doubts)
    offer_report(saved_in, report)  # It reads the saved tables, so those in memory must be gone by now.


def _refine_and_save(study: "Study", folder: Path, search: dict[str, Any], tolerance: float, rounds: int) -> Path:
    """Refine a plan and show it. Return the folder in which it was saved."""
    import sstplan
    from sstplan.assessment.refinement.checkpoint import remove_checkpoint
    from sstplan.cli.display import live_status, say

    with live_status("Refining") as status:
        result, replayed = sstplan.refine(study, tolerance=tolerance, rounds=rounds, progress=status, **search)

    def show() -> None:
        _show_replayed(result, replayed)
        show_refinement(result)

    saved_in = save_and_show(folder, show, result.save, replayed.save)
    if result.details["refinement"]["finished"]:
        remove_checkpoint(search["checkpoint"])
    elif search["checkpoint"].is_dir():
        say("Add --resume to continue with the next round.")
    return saved_in


def _plan_and_save(study: "Study", folder: Path, search: dict[str, Any], replay: bool, doubts: bool) -> Path:
    """Plan, replay if that is due, and show both. Return the folder in which they were saved."""
    import sstplan
    from sstplan.cli.display import describe_progress, live_status, say, warn
    from sstplan.cli.summary import show_plan

    gap, checkpoint, saved = search["gap"], search["checkpoint"], False
    # A signal may end the search, but not the saving of its plan.
    with noting_interrupts(raising=False) as pressed, live_status("Planning") as status:
        result = sstplan.plan(
            study, **search, progress=lambda state: status(describe_progress(state, gap)), phase=status
        )
        status(describe_progress(sstplan.Progress(*result.tables["trace"].astype(object).iloc[-1]), gap))
        with suppress(InputError):  # It is then tried again, and reported.
            result.save(folder)
            saved = True

    checked, stopped = None, pressed.is_set() or result.status in ("time_limit", "interrupted")
    saves: list[Callable[[Path], None]] = [lambda place: None if saved and place == folder else result.save(place)]
    if replay and (study.profiles.dated or doubts) and (result.units or result.details["plants"]) and not stopped:
        checked = _try_replay(study, result, search["workers"], search["scheduler"], folder, doubts)
    elif doubts:
        warn(["No doubts were replayed, as the plan builds nothing or its search was stopped."])

    def show() -> None:
        _show_replayed(result, checked) if checked else show_plan(result)
        show_each_technology(result)

    saved_in = save_and_show(folder, show, *saves, *([checked.save] if checked else []))
    if result.status == "optimal":
        with suppress(OSError):
            checkpoint.unlink()
    elif result.status != "stalled" and checkpoint.is_file():
        say("Add --resume to continue the search.")
    return saved_in


def _show_replayed(result: "Plan", replayed: "Replay") -> None:
    from sstplan.cli.display import say
    from sstplan.cli.summary import show_plan
    from sstplan.planning.plan import warnings_beside_replay

    say(result.name, "bold")
    show_replay(replayed)
    left = (each for each in warnings_beside_replay(result) if each not in replayed.warnings)
    show_plan(replace(result, warnings=tuple(left)), "As planned")


def _try_replay(
    study: "Study", result: "Plan", workers: int | None, scheduler: str | None, folder: Path, doubts: bool
) -> "Replay | None":
    """The plan stands without its replay, whatever stops that."""
    import sstplan
    from sstplan.cli.display import live_status, warn

    try:
        with live_status("Replaying") as status:
            return sstplan.replay(
                study,
                result,
                workers=workers,
                scheduler=scheduler,
                progress=lambda text: status(f"Replaying {text}"),
                doubts=doubts,
                cache=folder / CACHE,
            )
    except (InputError, SolverError, KeyboardInterrupt) as error:
        warn([f"The plan was not replayed, so its figures are unchecked. {str(error) or 'That was interrupted.'}"])
        return None


def _set_aside(checkpoint: Path) -> list[str]:
    """A search that starts afresh would overwrite an earlier one's work. Returns what to warn of."""
    names = (checkpoint.with_suffix(f".{number}{checkpoint.suffix}") for number in count(1))
    kept = next(path for path in names if not path.exists())
    try:
        checkpoint.rename(kept)
    except OSError as error:
        raise InputError(
            f"{checkpoint}: cannot be moved ({error.strerror}). Add --resume, or choose another --out."
        ) from None
    return [
        f"{checkpoint} held an unfinished search, and is kept as {kept.name}. This one starts afresh. To continue that "
        "one instead, give it its name back and add --resume."
    ]
