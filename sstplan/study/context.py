"""What the parts of the loader share: the study's name for messages, its network, and what they have to tell."""

import math
from dataclasses import dataclass, field
from pathlib import Path

from sstplan.errors import InputError, listing, suggest
from sstplan.grid.network import BusId, Network


@dataclass
class Context:
    source: str
    network: Network
    folder: Path = Path()
    """What the study's paths are relative to."""
    files: list[Path] = field(default_factory=list)
    """Those read for technologies."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    columns: dict[str, str] = field(default_factory=dict)
    """Each profile column in use, and the first place that uses it."""

    def error(self, place: str, cause_and_remedy: str) -> InputError:
        return InputError(f"{self.source}: {place}: {cause_and_remedy}")

    def column(self, name: str, place: str) -> str:
        self.columns.setdefault(name, f"{self.source}: {place}")
        return name

    def bus(self, bus: int | str | None, place: str) -> BusId:
        """The bus that a key names. A single site needs no name."""
        known = [each.id for each in self.network.buses if not each.internal]
        if bus is None:
            if len(known) > 1:
                raise self.error(place, f"the network has {len(known)} buses, so this key is required. Add it.")
            return known[0]
        if isinstance(known[0], str):
            if str(bus) not in known:
                raise self.error(
                    place, f"{self.network.source} has no bus '{bus}'. {suggest(str(bus), map(str, known))}"
                )
            return str(bus)
        try:
            number = int(bus)
        except ValueError:
            raise self.error(place, f"'{bus}' is not a bus number. Choose from: {listing(known)}.") from None
        if number not in known:
            nearest = sorted(sorted(known, key=lambda each: abs(int(each) - number))[:3])
            raise self.error(
                place, f"{self.network.source} has no bus {bus} in service. The nearest numbers are {listing(nearest)}."
            )
        return number


def or_unlimited(limit: float | None) -> float:
    return math.inf if limit is None else limit
