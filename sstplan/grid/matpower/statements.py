"""Splitting MATLAB text into statements, and its brackets into rows and cells."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from sstplan.errors import InputError

_JOIN = "\v"
"""Stands for a continued line end: white space that still counts as a line."""

_STRING = r"""(?<![\w\])}.'])'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*\""""
_REMARK = re.compile(rf"{_STRING}|(?P<comment>[%#])|(?P<continued>\.\.\.)")
_BRACKET = re.compile(rf"{_STRING}|[\[\](){{}}]")
_BRACKET_OR_END = re.compile(rf"{_BRACKET.pattern}|[;,\n]")
_ROW = re.compile(rf"(?:{_STRING}|[^;\n])+")
_CELL_PART = re.compile(rf"{_STRING}|[\s,]+|[()]|[^\s,()]+")
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


@dataclass(frozen=True)
class Statement:
    line: int
    text: str

    def __str__(self) -> str:
        words = " ".join(self.text.split())
        return words if len(words) <= 70 else words[:67] + "..."


def split_statements(text: str, source: str) -> Iterator[Statement]:
    """The statements of a file, without comments."""
    code = _strip_comments(text, source) + "\n"
    start, position, line = 0, 0, 1
    awaited: list[str] = []
    while found := (_BRACKET if awaited else _BRACKET_OR_END).search(code, position):
        mark, position = found.group(), found.end()
        if mark in _CLOSERS:
            awaited.append(_CLOSERS[mark])
        elif mark in _CLOSERS.values():
            if not awaited or awaited.pop() != mark:
                where = line + count_lines(code[start:position])
                raise InputError(f"{source}, line {where}: '{mark}' has no opening bracket. Match the brackets.")
        elif mark in (";", ",", "\n"):
            if body := code[start : found.start()].strip():
                yield Statement(line + _leading_lines(code[start:position]), body)
            line += count_lines(code[start:position])
            start = position
    if awaited:
        raise InputError(
            f"{source}, line {line}: a bracket opened here is never closed. Add '{awaited[-1]}', or check that the "
            "file is complete."
        )


def split_rows(body: str, line: int) -> Iterator[tuple[int, str]]:
    """The line and text of each row between a pair of brackets that opens on `line`."""
    position = 0
    for found in _ROW.finditer(body):
        if row := found.group().strip():
            start = found.end() - len(found.group().lstrip())
            line += count_lines(body[position:start])
            position = start
            yield line, row


def split_cells(row: str) -> list[str]:
    """The cells of a row, by MATLAB's rule: `1 -2` is two cells, and `1 - 2` is one."""
    parts = _CELL_PART.findall(row.strip())
    cells, depth = [""], 0
    for position, part in enumerate(parts):
        depth += (part == "(") - (part == ")")
        if depth == 0 and part.isspace():
            before, after = parts[position - 1], parts[position + 1]
            if not (before[-1] in "+-*/^:" or after in ("+", "-") or re.match(r"\.?[*/^]|:", after)):
                cells.append("")
        elif depth == 0 and not part.replace(",", "").strip():
            cells.append("")
        else:
            cells[-1] += part
    return [cell for cell in cells if cell]


def unquote(text: str) -> str | None:
    """The content of a string literal, or None if the text is something else."""
    return text[1:-1].replace(text[0] * 2, text[0]) if re.fullmatch(_STRING, text) else None


def count_lines(text: str) -> int:
    return text.count("\n") + text.count(_JOIN)


def _leading_lines(text: str) -> int:
    return count_lines(text[: len(text) - len(text.lstrip())])


def _strip_comments(text: str, source: str) -> str:
    code: list[str] = []
    blocks: list[int] = []
    for number, line in enumerate(text.replace(_JOIN, " ").replace("\x1a", "").split("\n"), start=1):
        bare = line.strip()
        if bare in ("%{", "#{"):
            blocks.append(number)
        elif blocks and bare in ("%}", "#}"):
            blocks.pop()
        if blocks or bare.startswith(("%", "#")):
            code.append(_JOIN if code and code[-1].endswith(_JOIN) else "\n")
        else:
            code.append(_strip_line(line))
    if blocks:
        raise InputError(f"{source}, line {blocks[0]}: the block comment is never closed. Add a line with '%}}'.")
    return "".join(code)


def _strip_line(line: str) -> str:
    if "%" in line or "#" in line or "..." in line:
        for found in _REMARK.finditer(line):
            if found.lastgroup:
                return line[: found.start()] + (_JOIN if found.lastgroup == "continued" else "\n")
    return line + "\n"
