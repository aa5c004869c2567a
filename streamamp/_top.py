"""The most frequent items by name, with bounds on their shares."""

import operator
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from streamamp._arrays import Floats, Integers, Keys
from streamamp._counts import Counts, pieces
from streamamp._estimators.draws import draws_of
from streamamp._key_index import rows_in_baseline
from streamamp._sampled import FEWEST_CHECKED

UNKNOWN_NAME = "(name unknown)"
# An item this large is listed even without a name, lest the list seem to say that there is none.
_TOO_LARGE_TO_OMIT = 0.05
# The events that the tracker missed have a long tail, so the bounds take several deviations.
_DEVIATIONS = 4


@dataclass(frozen=True)
class TopItem:
    """One of the most frequent items."""

    #: Its text, cut at 160 bytes.
    item: str
    #: Its share of the events so far.
    share: float
    #: Bounds on its share of the source. They also hold `share`.
    low: float
    high: float

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


class ItemCounts(NamedTuple):
    """What a snapshot knows of some items."""

    #: Each one's row, or -1.
    rows: Integers
    events: Floats
    #: Bounds on `events`, which differ from it only past the memory cap.
    fewest: Floats
    most: Floats


def frequent_names(counts: Counts) -> dict[int, str]:
    """The frequent items' text by key, without the examples."""
    if counts.names is None:
        return {}
    least = max(_TOO_LARGE_TO_OMIT * counts.events, 2)
    large = counts.keys[counts.first + counts.second >= least].tolist()
    if counts.sampling is not None:  # a sampled row there stands for many items
        large = np.intersect1d(
            np.array(large, np.uint64), counts.keys[counts.sampling.frequent[:]]
        ).tolist()
    names = {key: text for key, text in counts.names.items() if key not in counts.examples}
    return names | {key: counts.names.get(key, UNKNOWN_NAME) for key in large}


def item_counts(counts: Counts, keys: Keys) -> ItemCounts:
    """Look up a few keys, which must be sorted."""
    rows = np.full(len(keys), -1)
    if counts.baseline is not None:
        rows = rows_in_baseline(counts, keys)
    elif len(keys):
        for at in pieces(len(counts.keys)):
            piece = counts.keys[at]
            places = np.minimum(keys.searchsorted(piece), len(keys) - 1)
            found = np.flatnonzero(keys[places] == piece)
            rows[places[found]] = found + at.start
    events = np.where(rows >= 0, np.minimum(counts.pooled_at(rows), counts.events), 0.0)
    if (sampling := counts.sampling) is None:
        return ItemCounts(rows, events, events, events)
    # The slack describes the usual item of a count, but one that began late has waited longer.
    measured = (rows >= 0) & (len(sampling.checked_held) >= FEWEST_CHECKED)
    slack = np.maximum(np.where(measured, sampling.slack[rows], 0), sampling.wait)
    doubt = _DEVIATIONS * slack * (keys > sampling.threshold)
    fewest, most = np.maximum(events - doubt, 0), np.minimum(events + doubt, counts.events)
    return ItemCounts(rows, events, fewest, most)


def usual_visit(counts: Counts) -> float:
    """The size of the visit that an event belongs to, on average. 1 if order does not matter."""
    draws = draws_of(counts)
    return max(draws.length * (1 + draws.unevenness), 1)


def top_items(counts: Counts, n: int, confidence: float | None) -> list[TopItem]:
    from scipy import special

    if counts.names is None:
        raise ValueError("this snapshot has no names: count with Sketch(names=N) to keep them")
    if operator.index(n) < 0:
        raise ValueError(f"the number of items cannot be negative: {n}")
    if confidence is not None and not 0 < confidence < 1:
        raise ValueError(f"confidence must be between 0 and 1, or None, not {confidence}")
    if not counts.events:
        return []
    names = frequent_names(counts)
    keys = np.array(sorted(names), np.uint64)
    known = item_counts(counts, keys)
    order = np.argsort(-known.events, kind="stable")[: min(n, np.count_nonzero(known.events))]
    share, low, high = (each[order] / counts.events for each in known[1:])
    if confidence is not None:
        rows, visits = known.rows[order], draws_of(counts)
        own = counts.pooled_at(rows) / visits.by_row()[rows] if visits.belief else 1
        draws = counts.events / np.maximum(own, usual_visit(counts))
        # Clopper and Pearson's interval, from as many draws as the events are worth.
        tail = (1 - confidence) / 2
        # An item may be at the top by luck, so its lower bound allows for all that had the chance.
        lower = special.betaincinv(
            low * draws, (1 - low) * draws + 1, tail / max(counts.distinct, 1)
        )
        low = np.fmin(low, np.nan_to_num(lower))
        upper = special.betaincinv(high * draws + 1, (1 - high) * draws, 1 - tail)
        high = np.fmax(high, np.nan_to_num(upper, nan=1.0))
    found = zip(keys[order].tolist(), share.tolist(), low.tolist(), high.tolist(), strict=True)
    return [TopItem(names[key], *numbers) for key, *numbers in found]
