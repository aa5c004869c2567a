"""The start of a file, on which `watch --check` tries its fields."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from streamamp_connectors._cli.options import warn
from streamamp_connectors._records.batch import Batch, Position, Progress, Source
from streamamp_connectors._records.errors import InputError

_MOST_ROWS = 1000


class FirstRecords:
    """The first records of a source that is not followed."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._given = False

    def identity(self) -> Mapping[str, Any]:
        return self._source.identity()

    def open(self, fields: Sequence[str], position: Position | None = None) -> None:
        self._source.open(fields, position)

    def read(self, timeout: float) -> Batch | None:
        if self._given:
            self._look_on(timeout)
            return None
        if (batch := self._source.read(timeout)) is None:
            return None
        self._given = bool(batch.rows or batch.malformed)
        return batch.part(0, min(batch.rows, _MOST_ROWS))

    def progress(self) -> Progress:
        """That of a stream which goes on, so that nothing is concluded from its end."""
        return Progress()

    def checkpointed(self, position: Position) -> None:
        """Nothing is stored."""

    def close(self) -> None:
        self._source.close()

    def _look_on(self, timeout: float) -> None:
        """Hear of a field that the first records lack. It is no error: later ones may have it."""
        try:
            while (batch := self._source.read(timeout)) and not (batch.rows or batch.malformed):
                pass
        except InputError as error:
            warn(str(error))
