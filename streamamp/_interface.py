"""All that the connectors may use of the core, beside its public names. `make lint` checks that."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from streamamp._arrays import Flags, Floats, Integers, Keys
from streamamp._batch import readied
from streamamp._bins import BIN_EVENTS, FEW_VALUES, Bins
from streamamp._counts import Counts
from streamamp._dependence.sketch import PairSketch
from streamamp._display import format_number
from streamamp._drift.changes import Change, shift
from streamamp._drift.earlier import Earlier, Recalled
from streamamp._drift.usual import SETTLING_WINDOWS, Usual, Verdict, usual_bytes
from streamamp._estimate import Question
from streamamp._estimators.draws import Burstiness, burstiness_of
from streamamp._horizon import events_at, parse_horizon
from streamamp._properties import Property
from streamamp._reference import Weights
from streamamp._results import ESTIMATE_NUMBERS
from streamamp._sketch.containers import column_names, is_from, is_lazy, is_table, pieces_of
from streamamp._sketch.contents import MOST_NAMES
from streamamp._sketch.format import MAGIC
from streamamp._sketch.items import MOST_EVENTS, item_text, plain_item
from streamamp._sketch.joining import join_stored
from streamamp._sketch.keys import arrow_numbers, arrow_validity, checked_seed, keys_of
from streamamp._sketch.native import group_by_number, number_keys
from streamamp._sketch.sizes import LARGEST_MEMORY, SMALLEST_MEMORY, format_size, parse_size
from streamamp._sketch.sketch import Sketch
from streamamp._sketch.texts import texts_of
from streamamp._snapshot import DEFAULT_PROPERTIES, Snapshot, as_property, summary_of

__all__ = [
    "BIN_EVENTS",
    "DEFAULT_PROPERTIES",
    "ESTIMATE_NUMBERS",
    "FEW_VALUES",
    "LARGEST_MEMORY",
    "MAGIC",
    "MOST_EVENTS",
    "MOST_NAMES",
    "SETTLING_WINDOWS",
    "SMALLEST_MEMORY",
    "Bins",
    "Burstiness",
    "Change",
    "Counts",
    "Earlier",
    "Flags",
    "Floats",
    "Integers",
    "Keys",
    "Question",
    "Recalled",
    "Usual",
    "Verdict",
    "Weights",
    "add_keys",
    "add_pair_keys",
    "arrow_numbers",
    "arrow_validity",
    "as_baseline",
    "as_property",
    "burstiness",
    "checked_seed",
    "column_names",
    "counts_of",
    "events_at",
    "format_number",
    "format_size",
    "group_by_number",
    "is_from",
    "is_lazy",
    "is_table",
    "item_text",
    "join_stored",
    "keys_of",
    "number_keys",
    "parse_horizon",
    "parse_size",
    "pieces_of",
    "plain_item",
    "readied",
    "shift",
    "summary_of",
    "texts_of",
    "usual_bytes",
    "value_of",
    "without_order",
]

# So few are compared afresh more quickly than they are looked up.
_FEW_ROWS = 4000


def add_keys(
    sketch: Sketch,
    keys: Keys,
    counts: Integers | None = None,
    places: Integers | int | None = None,
    texts: Callable[[Integers], Sequence[str | None]] | None = None,
) -> None:
    """Count keys that `keys_of` made with the sketch's hash seed.

    Args:
        places: Each row's time or number, or the first of consecutive numbers. Only an ordered
            sketch reads them, and it takes none once it holds events that came without.
        texts: Gives the text of the few rows that a sketch with names asks for.
    """
    sketch._add_keys(keys, counts, places, texts)


def as_baseline(snapshot: Snapshot, *, named: bool = True) -> Snapshot:
    """The same counts, for many others to be compared with, each at a cost of its own size."""
    counts = replace(snapshot._counts, names=snapshot._counts.names if named else None)
    counts.baseline = {} if len(counts.keys) > _FEW_ROWS else None
    return snapshot._holding(counts, snapshot.missing)


def burstiness(snapshot: Snapshot) -> Burstiness:
    """A snapshot with no order is not bursty. Its estimates share this work."""
    return burstiness_of(snapshot._counts)


def without_order(snapshot: Snapshot) -> Snapshot:
    """The same counts, as a plain sketch would give them."""
    counts = snapshot._counts
    return (
        snapshot._holding(replace(counts, order=None), snapshot.missing)
        if counts.order
        else snapshot
    )


def add_pair_keys(sketch: PairSketch, x: Keys, y: Keys, counts: Integers | None = None) -> None:
    """Count rows of keys that `keys_of` made with the sketch's hash seed."""
    sketch._add_keys(x, y, counts)


def counts_of(snapshot: Snapshot) -> Counts:
    return snapshot._counts


def value_of(snapshot: Snapshot, prop: Property, method: str) -> float | None:
    """An estimate's value, without the work for what is shown beside it."""
    return Question(prop, method).value(snapshot._counts)
