"""Reading a `.m` case without executing it.

Literal data are taken and the standard unit conversions applied. Any other change to data in use is refused.
"""

import math
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sstplan.errors import InputError
from sstplan.files import read_text
from sstplan.grid.matpower.arithmetic import evaluate, evaluate_factor
from sstplan.grid.matpower.case import COLUMNS, NAME_LISTS, USED_COLUMNS, USED_FIELDS, Case, Matrix, column_name
from sstplan.grid.matpower.statements import Statement, count_lines, split_cells, split_rows, split_statements, unquote

_ASSIGNMENT = re.compile(r"(?P<target>[^='\"]+)(?<![<>~!])=(?!=)\s*(?P<value>.*)", re.DOTALL)
_TARGET = re.compile(r"(?P<name>[A-Za-z]\w*(?:\.[A-Za-z]\w*)*)(?P<rest>.*)", re.DOTALL)
_SUBSCRIPTS = re.compile(r"\((?P<rows>.+),\s*(?P<columns>\[[^\[\]]*\]|[\w\s:]+)\s*\)", re.DOTALL)
_SCALING = re.compile(r"(?P<name>[\w.]+)\s*\(\s*:\s*,(?P<columns>[^()]+)\)\s*(?P<factor>\.?[*/].+)", re.DOTALL)
_HARMLESS = {"define_constants", "clc", "close", "format", "disp", "fprintf", "warning", "tic", "toc"}
_BLOCK_STARTS = {"if", "for", "parfor", "while", "switch", "try"}
_BLOCK_PARTS = {"else", "elseif", "case", "otherwise", "catch"}
_BLOCK_ENDS = {"end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction"}
_MW_COLUMNS = {"PD", "GS", "PMAX", "PMIN", "RATE_A"}
_COLUMN_NUMBERS = {
    name: float(number)
    for table in ("bus", "gen", "branch", "gencost")
    for number, name in enumerate(COLUMNS[table], start=1)
}
_SAVE_AGAIN = "Write the resulting numbers into the matrices, or run the case in MATPOWER and save it with savecase."


def read_script(path: Path) -> Case:
    """The case in a `.m` file of format 1 or 2."""
    statements = list(split_statements(read_text(path), str(path)))
    return _Reader(str(path), _prefix(statements)).read(statements)


def _prefix(statements: list[Statement]) -> str:
    """What precedes the name of each field: the struct and a dot, or nothing in format 1."""
    if statements and (header := re.match(r"function\s*\[?([\w\s,]+)\]?\s*=", statements[0].text)):
        outputs = header[1].replace(",", " ").split()
        return f"{outputs[0]}." if len(outputs) == 1 else ""
    assigned = (re.match(r"(\w+\.|)bus\s*=", statement.text) for statement in statements)
    return next((found[1] for found in assigned if found), "mpc.")


class _Reader:
    def __init__(self, source: str, prefix: str) -> None:
        self._case = Case(source, version=None if prefix else "1")
        self._prefix = prefix
        self._scalars = dict(_COLUMN_NUMBERS)
        self._blocks: list[bool | None] = []
        """For each open block, whether it runs. None if that cannot be told."""
        self._converted: set[tuple[str, str]] = set()

    def read(self, statements: list[Statement]) -> Case:
        for position, statement in enumerate(statements):
            word = re.split(r"[^\w.]", statement.text, maxsplit=1)[0]
            if word == "function":
                if position:
                    break
            elif self._follow_blocks(word, statement) or False in self._blocks or word in _HARMLESS:
                continue
            elif word == "return" and all(self._blocks):
                break
            elif assignment := _ASSIGNMENT.fullmatch(statement.text):
                self._assign(statement, assignment["target"].strip(), assignment["value"])
            else:
                raise self._error(
                    statement.line, f"'{statement}' is not case data and is never run. Remove it or make it a comment."
                )
        return self._case

    def _follow_blocks(self, word: str, statement: Statement) -> bool:
        """Track `if`, `for` and the like, and say whether the statement was one of them."""
        if word in _BLOCK_STARTS or word in _BLOCK_PARTS:
            assignments = len(re.findall(r"(?<![<>~!=])=(?!=)", statement.text))
            if assignments > word.endswith("for"):
                raise self._error(statement.line, f"an assignment follows '{word}'. Put it on a line of its own.")
        if word in _BLOCK_STARTS:
            condition = evaluate(statement.text[2:], self._lookup) if word == "if" else None
            self._blocks.append(None if condition is None else bool(condition))
            if counter := re.match(r"(?:par)?for\W+(\w+)", statement.text):
                self._scalars.pop(counter[1], None)
        elif word in _BLOCK_ENDS:
            del self._blocks[-1:]
        elif self._blocks and word in _BLOCK_PARTS:
            ran = self._blocks[-1]
            self._blocks[-1] = not ran if statement.text == "else" and ran is not None else None
        else:
            return False
        return True

    def _assign(self, statement: Statement, target: str, value: str) -> None:
        if re.match(r"(eval|evalc|evalin|assignin)\b", value):
            raise self._refusal(statement)
        parts = _TARGET.fullmatch(target)
        if parts is None:
            self._assign_several(statement, target, value)
            return
        name, rest = parts["name"], parts["rest"].strip()
        field = self._field(name)
        if f"{name}." == self._prefix:
            if self._case.matrices or not re.fullmatch(r"struct(\(\s*\))?|\[\s*\]", value):
                raise self._refusal(statement)
        elif field in USED_FIELDS:
            if not all(self._blocks) or name != self._prefix + field:
                raise self._refusal(statement)
            if rest:
                self._change(statement, field, rest, value)
            else:
                self._define(statement, field, value)
        else:
            number = evaluate(value, self._lookup) if not rest and all(self._blocks) else None
            if number is None:
                self._scalars.pop(name, None)
            else:
                self._scalars[name] = number
            if field and (self._prefix or number is None):
                self._case.unused_fields.append(field)

    def _assign_several(self, statement: Statement, target: str, value: str) -> None:
        if re.fullmatch(r"idx_(bus|brch|gen|cost)(\(\))?", value):
            return
        for name in re.findall(r"[A-Za-z][\w.]*", target):
            if f"{name}." == self._prefix or self._field(name) in USED_FIELDS:
                raise self._refusal(statement)
            self._scalars.pop(name, None)

    def _define(self, statement: Statement, field: str, value: str) -> None:
        line = statement.line + count_lines(statement.text) - count_lines(value)
        if field == "version":
            self._case.version = unquote(value) or value
        elif field == "baseMVA":
            self._case.base_mva = self._number(value.strip("[]"), line, field)
        elif field in NAME_LISTS and value.startswith(("{", "[")) and value.endswith(("}", "]", "}'")):
            self._case.names[field] = self._names(value.rstrip("'")[1:-1], line, field)
        elif field in COLUMNS and value.startswith("[") and value.endswith("]"):
            if field in self._case.matrices:
                self._case.notes.add(f"Line {line} defines {field} again, and replaces the earlier matrix.")
            self._case.matrices[field] = self._matrix(value[1:-1], line, field)
        else:
            raise self._refusal(statement)

    def _names(self, body: str, first_line: int, field: str) -> list[str]:
        rows = [(line, split_cells(row) or [row]) for line, row in split_rows(body, first_line)]
        owners = self._case.matrices.get(field.removesuffix("_name"))
        if len(rows) == 1 and (owners is None or len(owners.values) > 1):
            rows = [(rows[0][0], [cell]) for cell in rows[0][1]]
        names = []
        for line, cells in rows:
            if (name := unquote(cells[0])) is None:
                raise self._error(line, f"{cells[0][:40]} in {field} is not a name. Put it in single quotes.")
            names.append(name.strip())
        return names

    def _matrix(self, body: str, first_line: int, field: str) -> Matrix:
        rows, lines = [], []
        for line, row in split_rows(body, first_line):
            try:
                numbers = [float(cell) for cell in row.replace(",", " ").split()]
            except ValueError:
                numbers = [self._number(cell, line, field) for cell in split_cells(row)]
            rows.append(numbers)
            lines.append(line)
        width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
        for line, numbers in zip(lines, rows, strict=True):
            if len(numbers) != width:
                raise self._error(
                    line,
                    f"this row of {field} has {len(numbers)} values where others have {width}. Give every row the same "
                    "number of values, with a point for decimals.",
                )
        return Matrix(np.array(rows, dtype=float).reshape(len(rows), width), lines)

    def _number(self, text: str, line: int, field: str) -> float:
        number = evaluate(text, self._lookup)
        if number is None:
            raise self._error(line, f"'{text[:40]}' in {field} is not a number. Give a number or plain arithmetic.")
        return number

    def _change(self, statement: Statement, field: str, subscripts: str, value: str) -> None:
        """Handle an assignment to part of a matrix."""
        parts = _SUBSCRIPTS.fullmatch(subscripts)
        columns = self._columns(parts["columns"]) if parts else None
        if parts is None or not columns or field not in self._case.matrices or re.fullmatch(r"\[\s*\]", value):
            raise self._refusal(statement)
        values = self._case.matrices[field].values
        names = [column_name(field, column) for column in columns]
        used = {name for name in names if name in USED_COLUMNS[field]}
        if not used:
            # Their new values are unknown, so nothing that is used may be computed from them.
            values[:, [column for column in columns if column < values.shape[1]]] = math.nan
            self._case.notes.add(f"Line {statement.line} changes only {', '.join(names)}, which is not used.")
            return
        scaling = _SCALING.fullmatch(value)
        if (
            scaling is None
            or parts["rows"].strip() != ":"
            or scaling["name"] != self._prefix + field
            or self._columns(scaling["columns"]) != columns
            or max(columns) >= values.shape[1]
        ):
            raise self._refusal(statement)
        factor = evaluate_factor(scaling["factor"], self._lookup)
        conversion = self._conversion(used, factor, scaling["factor"]) if factor else None
        if factor is None or conversion is None or self._converted & {(name, conversion) for name in used}:
            raise self._refusal(statement)
        self._converted |= {(name, conversion) for name in used}
        values[:, columns] *= factor
        self._case.notes.add(
            f"Line {statement.line} converts {', '.join(names)} {conversion} (times {factor:.6g}), which was applied."
        )

    def _conversion(self, columns: set[str], factor: float, text: str) -> str | None:
        """The standard conversion that scales these columns by this factor, if there is one."""
        if columns <= _MW_COLUMNS and math.isclose(factor, 1e-3):
            return "from kW to MW"
        if columns == {"PD"} and 0 < factor <= 1 and re.fullmatch(r"\.?\*\s*pf", text):
            return "from MVA to MW by the power factor"
        if columns <= {"BR_R", "BR_X"} and 0 < factor < math.inf and re.search(r"[vz]_?base|base_?kv", text.lower()):
            return "from ohms to per unit"
        return None

    def _columns(self, text: str) -> list[int] | None:
        """The zero-based positions in a subscript such as `PD`, `[3 4]` or `PD:QD`."""
        columns: list[int] = []
        for cell in split_cells(text.strip().strip("[]")):
            ends = [evaluate(end, self._lookup) or 0.0 for end in cell.split(":")]
            if len(ends) > 2 or not all(end.is_integer() and 1 <= end <= 1000 for end in ends):
                return None
            columns += range(int(ends[0]) - 1, int(ends[-1]))
        return columns

    def _lookup(self, name: str, subscripts: Sequence[float]) -> float:
        field = name.removeprefix(self._prefix) if name.startswith(self._prefix) else ""
        if not subscripts and name in self._scalars:
            return self._scalars[name]
        if not subscripts and field == "baseMVA" and self._case.base_mva is not None:
            return self._case.base_mva
        if len(subscripts) == 2 and field in self._case.matrices:
            values = self._case.matrices[field].values
            if all(at.is_integer() and 1 <= at <= size for at, size in zip(subscripts, values.shape, strict=True)):
                return float(values[int(subscripts[0]) - 1, int(subscripts[1]) - 1])
        raise ValueError(f"{name} is not known")

    def _field(self, name: str) -> str | None:
        """The field of the case that a dotted name lies in."""
        return name.removeprefix(self._prefix).split(".")[0] if name.startswith(self._prefix) else None

    def _refusal(self, statement: Statement) -> InputError:
        return self._error(
            statement.line,
            f"'{statement}' changes the case, and is neither plain data nor a standard unit conversion. {_SAVE_AGAIN}",
        )

    def _error(self, line: int, message: str) -> InputError:
        return InputError(f"{self._case.source}, line {line}: {message}")
