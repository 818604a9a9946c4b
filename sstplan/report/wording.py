"""Numbers and lists as a reader expects them."""

import json
import math
from collections.abc import Iterable
from typing import Any

from sstplan.errors import listing

BLANK = "\N{EN DASH}"
MINUS = "\N{MINUS SIGN}"
JOIN = "\N{NO-BREAK SPACE}"


def missing(value: float | None) -> bool:
    return value is None or not math.isfinite(value)


def fixed(value: float | None, decimals: int = 0) -> str:
    if value is None or missing(value):
        return BLANK
    return f"{round(value, decimals) + 0.0:,.{decimals}f}".replace("-", MINUS)


def decimals_for(values: Iterable[float | None], digits: int = 3) -> int:
    """As many as show the largest value to `digits` significant digits, so that a column lines up."""
    largest = max((abs(value) for value in values if value is not None and not missing(value)), default=0)
    largest = float(f"{largest:.{digits}g}")  # 99.999 is shown as 100.
    return min(max(digits - 1 - math.floor(math.log10(largest)), 0), 6) if largest >= 5e-7 else 0


def number(value: float | None, digits: int = 3) -> str:
    return fixed(value, decimals_for([value], digits))


def column(values: Iterable[float | None], digits: int = 4) -> list[str]:
    values = list(values)
    decimals = decimals_for(values, digits)
    return [fixed(value, decimals) for value in values]


def short(value: float | None) -> str:
    """Large sums in words: 78.2 million."""
    for size, word in ((1e9, "billion"), (1e6, "million")):
        if value is not None and not missing(value) and abs(value) >= 0.9995 * size:
            return f"{number(float(f'{value / size:.3g}'))}{JOIN}{word}"
    return number(value)


def money(value: float | None, currency: str) -> str:
    return f"{short(value)} {currency}".rstrip()


def percent(share: float | None, decimals: int = 1) -> str:
    return BLANK if share is None or missing(share) else f"{fixed(100 * share, decimals)}{JOIN}%"


def rate(share: float) -> str:
    """A percentage that the user gave, without trailing zeros."""
    return f"{100 * share:.4g}{JOIN}%"


def rates(growth: float | list[float]) -> str:
    """Return a growth in words: one yearly rate, or those of a curve."""
    return ", then ".join(map(rate, growth)) if isinstance(growth, list) else rate(growth)


def at_most(share: float | None) -> str:
    """A proven bound as a percentage, rounded up so that it stays true."""
    if share is None or missing(share):
        return BLANK
    decimals = min(decimals_for([max(100 * share, 1e-3)], 2), 3)
    return percent(math.ceil(share * 10 ** (decimals + 2) * (1 - 1e-12)) / 10 ** (decimals + 2), decimals)


def ceiling(value: float) -> float:
    """A proven bound on money, rounded up so that it stays true when `short` shows it."""
    if not 0 < value < math.inf:
        return max(value, 0.0)
    step = 10.0 ** (math.floor(math.log10(value)) - 2)
    return math.ceil(value / step) * step


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def joined(items: Iterable[object], most: int = 6) -> str:
    """A, B and C."""
    texts = [str(item) for item in items]
    return f"{', '.join(texts[:-1])} and {texts[-1]}" if 1 < len(texts) <= most else listing(texts, most)


def per(heading: str, currency: str, unit: str = "") -> str:
    """A heading with its unit of money, if the study names one: "Price, GBP per MWh"."""
    measure = f"{currency} {unit}".strip()
    return f"{heading}, {measure}" if currency else f"{heading} {measure}".rstrip()


def setting(value: Any) -> str:
    """The value of a study key."""
    if value is None:
        return "unset"
    if isinstance(value, float):
        return f"{value:.12g}"
    if isinstance(value, list):
        return f"[{', '.join(map(setting, value))}]"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def clock(hours: float) -> str:
    return "{:02}:{:02}".format(*divmod(round(60 * hours), 60))
