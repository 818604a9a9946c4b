"""The files that a report adds to a result folder."""

from pathlib import Path

PAGE = "report.html"
WORKBOOK = "report.xlsx"


def remove_outputs(folder: Path) -> list[str]:
    """Gives a warning for each that stays."""
    warnings = []
    for path in (folder / PAGE, folder / WORKBOOK):
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            warnings.append(f"{path} is out of date, but cannot be removed ({error.strerror}). Delete it.")
    return warnings
