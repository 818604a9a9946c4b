"""A fit as text: the entry for a study file, and the account of its error."""

import json
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from sstplan.battery.catalogue import BUILT_IN
from sstplan.errors import InputError
from sstplan.series.settings import count
from sstplan.study.ageing.cautions import TEN_YEARS, TYPICAL_LEVEL
from sstplan.study.ageing.points import CYCLE, IDLE, Kind
from sstplan.study.ageing.record import CurveFit, TechnologyFit, TrialFit

_WIDTH = 100


def format_entry(name: str, values: Mapping[str, object], comments: Iterable[str]) -> str:
    """A `[technologies.NAME]` table. JSON and TOML write these values alike."""
    key = name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)
    lines = [f"[technologies.{key}]"]
    lines += [_wrap(comment, "# ", "#   ") for comment in comments]
    lines += [f"{key} = {json.dumps(value)}" for key, value in values.items()]
    return "\n".join(lines) + "\n"


def write_entry(fit: TechnologyFit, path: Path) -> None:
    """Write the entry to a file that does not exist yet."""
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(fit.entry)
    except FileExistsError:
        raise InputError(f"{path}: this exists already. Choose another name, or delete it first.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Check the folder.") from None


def describe(fit: TechnologyFit) -> str:
    """Each curve's error, what the curves mean over ten years, and the notes and warnings."""
    blocks = [_curve(kind, curve) for kind, curve in ((IDLE, fit.idle), (CYCLE, fit.cycle)) if curve]
    blocks.append(_comparison(fit))
    remarks = [_wrap(note, "Note: ", "  ") for note in fit.notes]
    blocks.append(remarks + [_wrap(warning, "Warning: ", "  ") for warning in fit.warnings])
    return "\n\n".join("\n".join(block) for block in blocks)


def _curve(kind: Kind, curve: CurveFit) -> list[str]:
    points = count(sum(len(trial.points) for trial in curve.trials), "point")
    temperature = "" if curve.temperature_c is None else f" at {curve.temperature_c:g} °C"
    head = [kind.level, "points", f"{kind.unit} tested", "loss", "fitted loss", f"fitted {kind.unit}", "life error"]
    return [
        f"{kind.key.capitalize()} curve, from {points}{temperature}",
        *_table([[*head, "worst miss"], *map(_row, curve.trials)]),
        f"The fit misses the capacity by {curve.rms_error:.2%} of the new capacity (root mean square), and by "
        f"{curve.worst_error:.2%} at worst.",
        f"'fitted {kind.unit}' is when the curve reaches the test's last loss. A positive life error is optimistic.",
    ]


def _row(trial: TrialFit) -> list[str]:
    end, age = trial.points[-1], trial.fitted_age
    return [
        f"{100 * trial.level:g}%",
        str(len(trial.points)),
        f"{end.age:,.0f}",
        f"{end.loss:.1%}",
        f"{end.fitted_loss:.1%}",
        "-" if age is None else f"{age:,.0f}",
        "-" if age is None else f"{age / end.age - 1:+z.0%}",
        f"{max(abs(point.fitted_loss - point.loss) for point in trial.points):.2%}",
    ]


def _comparison(fit: TechnologyFit) -> list[str]:
    both = (fit.technology, BUILT_IN[fit.based_on])
    soc, dod = TYPICAL_LEVEL[IDLE], TYPICAL_LEVEL[CYCLE]
    idling = f"ten years at {soc:.0%} SoC{'' if fit.idle else ' (inherited)'}"
    cycling = f"{TEN_YEARS:,} cycles at {dod:.0%} DoD{'' if fit.cycle else ' (inherited)'}"
    return _table(
        [
            ["Loss that the planner counts for", "this entry", f"built-in {fit.based_on}"],
            [idling, *(f"{TEN_YEARS**each.idle_exponent * each.idle_fade(soc):.1%}" for each in both)],
            [cycling, *(f"{TEN_YEARS**each.cycle_exponent * each.cycle_fade(dod):.1%}" for each in both)],
        ]
    )


def _table(rows: Sequence[Sequence[str]]) -> list[str]:
    first, *widths = (max(map(len, cells)) for cells in zip(*rows, strict=True))
    return ["  ".join([label.ljust(first), *map(str.rjust, cells, widths)]) for label, *cells in rows]


def _wrap(text: str, first: str, later: str) -> str:
    """Control characters from a file must reach neither the terminal nor the entry."""
    printable = "".join(character if character.isprintable() else "?" for character in text)
    return textwrap.fill(
        printable, _WIDTH, initial_indent=first, subsequent_indent=later, break_long_words=False, break_on_hyphens=False
    )
