"""What the conversion of every kind of element needs: the buses, the base power and the notes."""

from collections.abc import Iterator

from sstplan.grid.notes import OUT_OF_SERVICE, Notes
from sstplan.grid.pandapower.tables import Row, Tables

DEAD_BUS = "Left out with a bus that is out of service"


class Context:
    def __init__(self, tables: Tables) -> None:
        self.tables = tables
        self.notes = Notes()
        self.base_mva = Row(tables.source, "net", "parameters", tables.parameters).positive("sn_mva")
        self.bus_rows: dict[int, Row] = {row.index: row for row in tables["bus"]}
        self.live = {index for index, row in self.bus_rows.items() if row.in_service}

    def bus(self, row: Row, column: str = "bus") -> int:
        if (bus := row.whole(column)) not in self.bus_rows:
            raise row.error(f"{column} {bus} is not in the bus table. Correct it, or add the bus.")
        return bus

    def kv(self, bus: int) -> float:
        return self.bus_rows[bus].positive("vn_kv")

    def per_unit(self, ohms: float, bus: int) -> float:
        return ohms * self.base_mva / self.kv(bus) ** 2

    def connected(self, table: str, *bus_columns: str) -> Iterator[tuple[Row, list[int]]]:
        """The rows in service whose buses are in service too, with those buses. The others are noted."""
        for row in self.tables[table]:
            if not row.in_service:
                self.notes.tally(OUT_OF_SERVICE, row.label)
                continue
            buses = [self.bus(row, column) for column in bus_columns]
            if self.live.issuperset(buses):
                yield row, buses
            else:
                self.notes.tally(DEAD_BUS, row.label)
