"""Collecting the notes that account for what a reader left out or assumed."""

from sstplan.errors import listing

OUT_OF_SERVICE = "Left out as out of service"
SELF_LOOP = "Left out with both ends at one bus"
IDLE_GENERATOR = "Generators out of service"
DROPPED_COST = "Out of service, with a cost that is invalid or not convex and is dropped"


class Notes:
    """Sentences in the order first given. Elements with the same remark share one sentence."""

    def __init__(self) -> None:
        self._labels: dict[str, list[str]] = {}

    def add(self, sentence: str) -> None:
        self._labels.setdefault(sentence, [])

    def tally(self, remark: str, label: str) -> None:
        self._labels.setdefault(remark, []).append(label)

    def sentences(self) -> tuple[str, ...]:
        return tuple(
            f"{text} ({len(labels)}): {listing(labels)}." if labels else text for text, labels in self._labels.items()
        )
