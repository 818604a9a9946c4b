"""Linear forms in numbered variables, so that rows over a period can be written as plain arithmetic."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Form:
    """It stands for `constant` plus each term's coefficient times the variable of that number."""

    constant: float = 0.0
    terms: Mapping[int, float] = field(default_factory=dict)

    def __add__(self, other: "Form | float") -> "Form":
        return sum_of([self, other if isinstance(other, Form) else Form(other)])

    def __sub__(self, other: "Form | float") -> "Form":
        return self + other * -1.0

    def __mul__(self, factor: float) -> "Form":
        terms = {variable: value * float(factor) for variable, value in self.terms.items() if factor}
        return Form(self.constant * float(factor), terms)

    def value(self, variables: Sequence[float]) -> float:
        return self.constant + sum(value * variables[variable] for variable, value in self.terms.items())

    def extremes(self, least: Sequence[float], most: Sequence[float]) -> tuple[float, float]:
        """Return its lowest and highest value, for variables within these bounds."""
        ends = [sorted((value * least[variable], value * most[variable])) for variable, value in self.terms.items()]
        return self.constant + sum(low for low, _ in ends), self.constant + sum(high for _, high in ends)


def sum_of(forms: Iterable[Form]) -> Form:
    constant, terms = 0.0, dict[int, float]()
    for form in forms:
        constant += form.constant
        for variable, value in form.terms.items():
            terms[variable] = terms.get(variable, 0.0) + value
    return Form(constant, {variable: value for variable, value in terms.items() if value})
