"""The named items whose shares rose or fell by more than chance explains."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from streamamp._arrays import Floats, Keys
from streamamp._counts import Counts
from streamamp._top import UNKNOWN_NAME, ItemCounts, frequent_names, item_counts, usual_visit

# The chance of any mover at all between two samples of one source.
_LEVEL = 0.01


@dataclass(frozen=True)
class Mover:
    """An item's share of the events in the earlier sample, and in the later one."""

    item: str
    before: float
    after: float

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def movers_between(after: Counts, before: Counts) -> tuple[Mover, ...]:
    """The largest move comes first. One side's names are enough."""
    names = before.if_baseline("names", lambda: frequent_names(before)) | frequent_names(after)
    if not names or not after.events or not before.events:
        return ()
    for key in [key for key, text in names.items() if text == UNKNOWN_NAME]:
        names[key] = (after.names or {}).get(key, (before.names or {}).get(key, UNKNOWN_NAME))
    keys = np.array(sorted(names), np.uint64)
    now, then = item_counts(after, keys), item_counts(before, keys)
    chance = np.minimum(
        _rise_chance(now, after, then, before), _rise_chance(then, before, now, after)
    )
    # The names were chosen for being frequent, so in effect every item was tested, both ways.
    chance *= 2 * max(after.distinct, before.distinct)
    return _ranked(names, keys, then.events / before.events, now.events / after.events, chance)


def movers_from(after: Counts, probabilities: Floats) -> tuple[Mover, ...]:
    """Against a known distribution, given each row's probability in it."""
    names = frequent_names(after)
    if not names:
        return ()
    keys = np.array(sorted(names), np.uint64)
    now, size = item_counts(after, keys), usual_visit(after)
    usual, draws = probabilities[now.rows], after.events / size
    rise = _at_least(now.fewest / size, draws - now.fewest / size, usual)
    fall = _at_least(draws - now.most / size, now.most / size, 1 - usual)
    if size > 1:  # one long visit is far likelier than several usual ones: a negative binomial
        visits = np.maximum(usual * after.events / (size - 1), 1e-15)
        rise = np.maximum(rise, _at_least(now.fewest, visits - 1, 1 - 1 / size) * (usual > 0))
    # Every item of the distribution had the chance to be named, so they share the level.
    chance = np.where(now.rows >= 0, 2 * np.minimum(rise, fall) / np.maximum(usual, 1e-300), 1)
    return _ranked(names, keys, usual, now.events / after.events, chance)


def _rise_chance(item: ItemCounts, side: Counts, other: ItemCounts, other_side: Counts) -> Floats:
    """The chance that so many of an item's visits, or so few of the others', fall on one side.

    Visits are as large as on the side where the item is rarer: a flood must not excuse itself.
    """
    size = usual_visit(other_side)
    part = side.events / (side.events + other_side.events)
    rest, other_rest = side.events - item.fewest, other_side.events - other.most
    return np.minimum(
        _at_least(item.fewest / size, other.most / size, part),
        _at_least(other_rest / size, rest / size, 1 - part),
    )


def _at_least(heads: Floats, tails: Floats, chance: Floats | float) -> Floats:
    """The binomial's upper tail, for counts that need not be whole."""
    from scipy import special

    tail = special.betainc(np.maximum(heads, 1e-9), tails + 1, np.clip(chance, 0, 1))
    return np.where(heads > 0, tail, 1.0)


def _ranked(
    names: dict[int, str], keys: Keys, before: Floats, after: Floats, chance: Floats
) -> tuple[Mover, ...]:
    moved = np.flatnonzero(chance < _LEVEL)
    moved = moved[np.argsort(-np.abs(after - before)[moved], kind="stable")]
    return tuple(Mover(names[int(keys[i])], float(before[i]), float(after[i])) for i in moved)
