"""A MATPOWER case as plain matrices, and the meaning of their columns."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from sstplan.grid.notes import Notes

_COLUMN_NAMES = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 "
    "RAMP_30 RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX PF QF PT QT MU_SF "
    "MU_ST MU_ANGMIN MU_ANGMAX",
    "gencost": "MODEL STARTUP SHUTDOWN NCOST COST",
    "dcline": "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1",
    "dclinecost": "MODEL STARTUP SHUTDOWN NCOST COST",
}
COLUMNS = {table: names.split() for table, names in _COLUMN_NAMES.items()}

USED_COLUMNS = {
    "bus": ("BUS_I", "BUS_TYPE", "PD", "GS", "BUS_AREA", "BASE_KV"),
    "gen": ("GEN_BUS", "GEN_STATUS", "PMAX", "PMIN"),
    "branch": ("F_BUS", "T_BUS", "BR_R", "BR_X", "RATE_A", "TAP", "SHIFT", "BR_STATUS", "ANGMIN", "ANGMAX"),
    "gencost": ("MODEL", "NCOST", "COST"),
    "dcline": ("F_BUS", "T_BUS", "BR_STATUS", "PMIN", "PMAX", "LOSS0", "LOSS1"),
    "dclinecost": ("MODEL", "NCOST", "COST"),
}
NAME_LISTS = ("bus_name", "gen_name")
USED_FIELDS = ("version", "baseMVA", *COLUMNS, *NAME_LISTS)


@dataclass
class Matrix:
    values: NDArray[np.float64]
    lines: list[int] | None = None
    """The line of each row, if the file has lines."""


@dataclass
class Case:
    source: str
    version: str | None = None
    base_mva: float | None = None
    matrices: dict[str, Matrix] = field(default_factory=dict)
    names: dict[str, list[str]] = field(default_factory=dict)
    unused_fields: list[str] = field(default_factory=list)
    notes: Notes = field(default_factory=Notes)

    def place(self, table: str, row: int) -> str:
        """Where a user finds the row with this zero-based position."""
        lines = self.matrices[table].lines
        return f"{self.source}{f', line {lines[row]}' if lines else ''}, {table} row {row + 1}"


def column_name(table: str, position: int) -> str:
    """The name of the column at a zero-based position. A cost's data run on to the end of its row."""
    names = COLUMNS[table]
    if position < len(names):
        return names[position]
    return "COST" if names[-1] == "COST" else f"column {position + 1}"
