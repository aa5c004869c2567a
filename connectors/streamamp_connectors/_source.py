"""What every source of events looks like to `estimate` and `watch`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    import numpy as np
    import pyarrow as pa
    from numpy.typing import NDArray

#: The field to ask for when the user names none: a line, a word, a lone column, a message's value.
WHOLE_RECORD = ""

#: Where to resume, as plain JSON values. Only the source that made it reads it.
Position = Mapping[str, Any]


@dataclass(frozen=True)
class Batch:
    """Some records, as one Arrow array for each field that was asked for.

    Arrays have `rows` entries. An empty or absent field is null. A batch with no rows and no
    columns means that the source is quiet, or that all it read was malformed.
    """

    columns: Mapping[str, pa.Array] = field(default_factory=dict)
    rows: int = 0
    #: Records that could not be read. They are not among the rows.
    malformed: int = 0
    #: Place and cause of the first few malformed records.
    problems: Sequence[str] = ()
    #: Resuming here continues just after this batch. None: unchanged, or it cannot resume.
    position: Position | None = None
    #: The ordered part of the source (a Kafka partition) that all these rows come from.
    partition: str = ""
    #: Each record's own timestamp in epoch seconds, where the source has one.
    timestamps: NDArray[np.float64] | None = None


@dataclass(frozen=True)
class Progress:
    """How far a source has come, counting only the batches that `read` has returned."""

    #: Work done and in all, in one unit (bytes, rows, messages). `total` is None if unknown.
    done: int = 0
    total: int | None = None
    #: Messages waiting at the broker.
    lag: int | None = None
    #: Partitions known to hold unread records. Event-time windows wait for these.
    behind: frozenset[str] = frozenset()


class Source(Protocol):
    """A stream of records. One thread calls all of these."""

    def identity(self) -> Mapping[str, Any]:
        """JSON values that say what is read, for a state file to compare. Never a credential."""

    def open(self, fields: Sequence[str], position: Position | None = None) -> None:
        """Start reading these fields, from the beginning or from a batch's `position`."""

    def read(self, timeout: float) -> Batch | None:
        """The next batch, an empty one after about `timeout` quiet seconds, or None at the end."""

    def progress(self) -> Progress:
        """Cheap enough to call after every batch."""

    def checkpointed(self, position: Position) -> None:
        """Everything up to `position` is now stored durably."""

    def close(self) -> None:
        """Release everything. Safe to call twice, or after a failed `open`."""
