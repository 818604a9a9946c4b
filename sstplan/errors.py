"""The errors that users see, and helpers to word them."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Input that is wrong or infeasible. The message names the file, the place, the cause and the remedy."""


class SolverError(RuntimeError):
    """Every solver failed on a problem that a result cannot do without."""


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items with commas, counting those past `most`."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def suggest(name: object, valid: Iterable[object]) -> str:
    """A sentence that offers the valid name nearest to `name`, or lists the valid names if none is near."""
    by_key = {str(option).casefold(): str(option) for option in valid}
    key = str(name).casefold()
    swapped = [option for option in by_key if sorted(option) == sorted(key)]
    near = swapped or difflib.get_close_matches(key, by_key, n=1) or [option for option in by_key if key in option]
    if near:
        return f"Did you mean '{by_key[near[0]]}'?"
    return f"Choose from: {listing(by_key.values(), 12)}." if by_key else "There is none to choose from."
