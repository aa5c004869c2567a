"""--missing: texts that stand for no value."""

from __future__ import annotations

from collections.abc import Sequence

import pyarrow as pa

from streamamp_connectors._records import compute as pc
from streamamp_connectors._records.arrow import as_text, blanked, is_numeric, text_array
from streamamp_connectors._records.moments import number_in


class Markers:
    def __init__(self, texts: Sequence[str]) -> None:
        self._texts = text_array(texts)
        # Only a marker that has a digit can be the text of a number or a date.
        self._numbers = any(number_in(text) is not None for text in texts)
        self._others = any(text[:1].isdecimal() or text in ("true", "false") for text in texts)

    def blank(self, column: pa.Array) -> pa.Array:
        """The column, with a null for each value whose text is a marker."""
        kind = column.type
        if pa.types.is_dictionary(kind):
            return self.blank(column.dictionary_decode())
        if pa.types.is_string_view(kind) or pa.types.is_binary_view(kind):
            return self.blank(column.cast(pa.large_binary()))
        if is_numeric(kind) and not self._numbers:
            return column
        if (pa.types.is_temporal(kind) or pa.types.is_boolean(kind)) and not self._others:
            return column
        return blanked(column, pc.is_in(as_text(column), self._texts))
