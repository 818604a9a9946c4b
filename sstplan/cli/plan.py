"""The `plan` command."""

from pathlib import Path
from typing import Annotated, Any, cast

import typer

from sstplan.cli.options import GapOption, SetOption, StudyArgument, TimeLimitOption, WorkersOption, parse_overrides

CHECKPOINT = "checkpoint.json"


def plan(
    study: StudyArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The output folder.", show_default="results/STUDY")
    ] = None,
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
    overrides: SetOption = None,
) -> None:
    """Find where to build storage, how much, of which technology and with which strategy.

    Ctrl-C saves the best plan so far, with its true gap.

    Example: `sstplan plan study.toml --out results/first --set storage.max_sites=3`
    """
    import sstplan
    from sstplan.cli.display import describe_progress, live_status, say
    from sstplan.cli.summary import show_plan
    from sstplan.files import prepare_folder

    loaded = sstplan.load_study(study, overrides=parse_overrides(overrides))
    folder = out or Path("results", study.stem)
    prepare_folder(folder)
    with live_status("Solving without storage") as status:
        result = sstplan.plan(
            loaded,
            gap=gap,
            workers=workers,
            time_limit=time_limit,
            solver=cast(Any, solver),
            scheduler=scheduler,
            checkpoint=folder / CHECKPOINT,
            resume=resume,
            against_optimum=against_optimum,
            progress=lambda state: status(describe_progress(state)),
        )
    result.save(folder)
    if result.status == "optimal":
        (folder / CHECKPOINT).unlink(missing_ok=True)
    show_plan(result)
    say(
        f"Saved in {folder}."
        + " Add --resume to continue the search." * (result.status in ("time_limit", "interrupted"))
    )
