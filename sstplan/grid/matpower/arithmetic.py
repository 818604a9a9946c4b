"""Scalar arithmetic in MATLAB's notation. It knows numbers, a few functions and what it is given, and nothing else."""

import math
import re
from collections import deque
from collections.abc import Callable, Sequence

Lookup = Callable[[str, Sequence[float]], float]
"""The value of a name with its subscripts. Raises ValueError if there is none."""

_TOKEN = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?|[A-Za-z]\w*(?:\.[A-Za-z]\w*)*|\.[*/^]|\S")
_CONSTANTS = {"pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan, "true": 1, "false": 0}
_FUNCTIONS: dict[str, Callable[[float], float]] = {
    "abs": math.fabs,
    "sqrt": math.sqrt,
    "exp": math.exp,
    "log": math.log,
    "sin": math.sin,
    "cos": math.cos,
    "tan": math.tan,
    "asin": math.asin,
    "acos": math.acos,
    "atan": math.atan,
}


def evaluate(text: str, lookup: Lookup) -> float | None:
    """The value of an expression, or None if it is anything but scalar arithmetic on known values."""
    try:
        return _Parser(text, lookup).expression()
    except (ValueError, ArithmeticError, RecursionError):
        return None


def evaluate_factor(text: str, lookup: Lookup) -> float | None:
    """What a chain such as `/ (a + b) * c` multiplies by, or None if the text is not such a chain."""
    try:
        return _Parser(f"1 {text}", lookup).factor()
    except (ValueError, ArithmeticError, RecursionError):
        return None


class _Parser:
    def __init__(self, text: str, lookup: Lookup) -> None:
        self._tokens = deque(_TOKEN.findall(text))
        self._lookup = lookup

    def expression(self) -> float:
        return self._last(self._sum())

    def factor(self) -> float:
        return self._last(self._product())

    def _last(self, value: float) -> float:
        if self._tokens:
            raise ValueError("text follows the expression")
        return value

    def _take(self, *wanted: str) -> str | None:
        return self._tokens.popleft() if self._tokens and self._tokens[0] in wanted else None

    def _sum(self) -> float:
        value = self._product()
        while sign := self._take("+", "-"):
            value += self._product() if sign == "+" else -self._product()
        return value

    def _product(self) -> float:
        value = self._signed(self._power)
        while operator := self._take("*", "/", ".*", "./"):
            other = self._signed(self._power)
            value = value * other if operator.endswith("*") else value / other
        return value

    def _signed(self, operand: Callable[[], float]) -> float:
        if sign := self._take("+", "-"):
            return self._signed(operand) * (1 if sign == "+" else -1)
        return operand()

    def _power(self) -> float:
        value = self._atom()
        while self._take("^", ".^"):
            value = math.pow(value, self._signed(self._atom))
        return value

    def _atom(self) -> float:
        if self._take("("):
            (value,) = self._arguments()
            return value
        token = self._tokens.popleft() if self._tokens else ""
        if not token[:1].isalpha():
            return float(token.lower().replace("d", "e"))
        arguments = self._arguments() if self._take("(") else []
        if token in _FUNCTIONS and len(arguments) == 1:
            return _FUNCTIONS[token](arguments[0])
        if token in _CONSTANTS and not arguments:
            return float(_CONSTANTS[token])
        return self._lookup(token, arguments)

    def _arguments(self) -> list[float]:
        values = [self._sum()]
        while self._take(","):
            values.append(self._sum())
        if not self._take(")"):
            raise ValueError("a bracket is not closed")
        return values
