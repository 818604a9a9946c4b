"""Lines of text that say how far a long piece of work has come."""

import math
import time
from collections.abc import Callable

BAR_WIDTH = 12
ESTIMATE_AFTER_SECONDS = 3.0


def bar(share: float) -> str:
    filled = math.floor(BAR_WIDTH * min(max(share, 0.0), 1.0))
    return f"[{'#' * filled}{'.' * (BAR_WIDTH - filled)}]"


def gap_bar(gap: float, goal: float) -> str:
    """Each halving of the gap takes about as long as the last."""
    return bar(1.0 if gap <= goal else 0.0 if not gap < 1 else math.log(gap) / math.log(max(goal, 1e-7)))


def counter(show: Callable[[str], object], label: str, total: int, things: str) -> Callable[[int], None]:
    """Call the result with how many are done. The estimate takes the rest to be as quick as those."""
    began = time.monotonic()

    def update(done: int) -> None:
        line, spent = f"{label} {bar(done / max(total, 1))} {done:,} of {total:,} {things}", time.monotonic() - began
        if 0 < done < total and spent >= ESTIMATE_AFTER_SECONDS:
            left = spent * (total - done) / done
            line += f", about {left / 60:.0f} min left" if left >= 100 else f", about {5 * math.ceil(left / 5)} s left"
        show(line)

    update(0)
    return update
