"""All that a profile keeps of one field."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from streamamp import PairSketch
from streamamp._interface import (
    BIN_EVENTS,
    FEW_VALUES,
    SMALLEST_MEMORY,
    Bins,
    Floats,
    Integers,
    Keys,
    add_pair_keys,
)
from streamamp_connectors._engine.spec import Spec
from streamamp_connectors._estimating.reading import Tally
from streamamp_connectors._profiling.kinds import has_fractions, kind_of, numbers_of
from streamamp_connectors._records.arrow import as_text, from_numpy, take, text_array
from streamamp_connectors._records.batch import WHOLE_RECORD, Batch
from streamamp_connectors._records.errors import InputError
from streamamp_connectors._records.moments import NO_TIME
from streamamp_connectors._records.selection import rows_of
from streamamp_connectors._records.times import TimeReader

SAMPLE_SIZE = 1000
NOT_A_NUMBER = "not a number"
# There are a dozen or two of bins, and each has a name.
_BINS_MEMORY = 16 * SMALLEST_MEMORY
_LONGEST_TEXT = 100


class FieldSample:
    """An even sample of a field's values, in their order. Those with the lowest lots stay."""

    def __init__(self) -> None:
        self.texts: list[str] = []
        self._lots = np.zeros(0)

    def take(self, values: pa.Array, lots: Floats) -> None:
        every = np.concatenate([self._lots, lots])
        limit = np.partition(every, SAMPLE_SIZE)[SAMPLE_SIZE] if len(every) > SAMPLE_SIZE else 1.0
        stay = (self._lots < limit).tolist()
        self.texts = [text for text, stays in zip(self.texts, stay, strict=True) if stays]
        self.texts += _texts(take(values, np.flatnonzero(lots < limit)))
        self._lots = every[every < limit]

    def finite_numbers(self) -> Floats:
        numbers = numbers_of(text_array(self.texts))
        return numbers[np.isfinite(numbers)]


@dataclass
class Timing:
    """What a column of times spans, and how far out of order it is. Times are in microseconds."""

    events: int = 0
    first: int = 2**62
    last: int = -(2**62)
    disorder: int = 0
    #: The largest number that divides every time.
    step: int = 0
    _peaks: dict[str, int] = field(default_factory=dict)

    def take(self, times: Integers, partition: str) -> None:
        if not len(times := times[times != NO_TIME]):
            return
        peaks = np.maximum(np.maximum.accumulate(times), self._peaks.get(partition, NO_TIME))
        self._peaks[partition] = int(peaks[-1])
        self.events += len(times)
        self.first, self.last = min(self.first, int(times.min())), max(self.last, int(peaks[-1]))
        self.disorder = max(self.disorder, int((peaks - times).max()))
        self.step = math.gcd(self.step, int(np.gcd.reduce(times[:BIN_EVENTS] - self.first)))


class Field:
    """Its first values wait until there are enough to tell whether they are numbers or times."""

    def __init__(self, name: str, spec: Spec, memory: int, seed: int | None) -> None:
        self.name, self._spec, self._seed = name, spec, seed
        self.values = Tally(spec, spec.sketch(memory, seed))
        self.sample = FieldSample()
        self.settled = False
        #: Only if the first values were numbers.
        self.bins: Bins | None = None
        self.binned: Tally | None = None
        self.fractions, self.least, self.most = False, math.inf, -math.inf
        #: Only if they were times, in a form that needs no flag.
        self.timing: Timing | None = None
        #: The first numbers, if they were only a few different ones.
        self._few: Floats | None = None
        self._reader = TimeReader()
        self._waiting: list[Batch] = []

    def take(self, batch: Batch, lots: Floats) -> Keys:
        """Count a batch whose one column is WHOLE_RECORD, and return its keys."""
        keys: Keys = self.values.take(batch).rows.keys[0]
        if not keys.all():
            present = np.flatnonzero(keys)
            batch, lots = rows_of(batch, present), lots[present]
        if batch.rows:
            self.sample.take(batch.columns[WHOLE_RECORD], lots)
            self._waiting.append(batch)
        if self.settled or sum(each.rows for each in self._waiting) >= BIN_EVENTS:
            self.flush()
        return keys

    def flush(self) -> None:
        waiting, self._waiting = self._waiting, []
        if not self.settled:
            first = [t for each in waiting for t in _texts(each.columns[WHOLE_RECORD][:BIN_EVENTS])]
            self._settle(first[:BIN_EVENTS])
        for batch in waiting:
            if self.bins:
                self._count_bins(batch)
            elif self.timing:
                self._read_times(batch)

    def shrink(self, memory: int) -> None:
        sketch = self._spec.sketch(memory, self._seed)
        sketch.merge(self.values.sketch)
        self.values = Tally(self._spec, sketch)

    def keys_for_pairs(self, values: pa.Array, keys: Keys) -> Keys:
        """A number's key is that of its bin. Any other value keeps its own."""
        if self.bins is None:
            return keys
        numbers = numbers_of(values)
        own = np.isnan(numbers)
        if self._few is not None:  # it may be a category, as the month is in a sorted table
            own |= (numbers == np.rint(numbers)) | np.isin(numbers, self._few)
        return np.where(own, keys, self.bins.keys_of(numbers, self._spec.hash_seed))

    def _settle(self, first: list[str]) -> None:
        """A date or a number may stay the same throughout the first records, and vary later."""
        self.settled, distinct = True, len(set(first))
        kind = kind_of(self.name, first, distinct / max(len(first), 1), distinct)
        if few := kind in ("constant", "category"):
            kind = kind_of(self.name, first, 0, FEW_VALUES + 1)
        if kind == "number":
            numbers = numbers_of(text_array(first))
            self.bins, self._few = Bins.learn(numbers), np.unique(numbers) if few else None
            spec = replace(self._spec, top=len(self.bins.labels) + 1)
            self.binned = Tally(spec, spec.sketch(_BINS_MEMORY, self._seed))
        elif kind == "time":
            self.timing = Timing()

    def _count_bins(self, batch: Batch) -> None:
        assert self.bins is not None and self.binned is not None
        numbers = numbers_of(batch.columns[WHOLE_RECORD])
        finite = numbers[np.isfinite(numbers)]
        self.fractions = self.fractions or has_fractions(finite)
        self.least, self.most = (
            float(finite.min(initial=self.least)),
            float(finite.max(initial=self.most)),
        )
        labels = text_array([NOT_A_NUMBER, *self.bins.labels])
        column = pa.DictionaryArray.from_arrays(
            from_numpy(self.bins.numbers_of(numbers) + 1), labels
        )
        self.binned.take(replace(batch, columns={WHOLE_RECORD: column}))

    def _read_times(self, batch: Batch) -> None:
        assert self.timing is not None
        try:
            times = self._reader.read(batch.columns[WHOLE_RECORD], time.time())
        except InputError:  # such as a day and a month that could be either way round
            self.timing = None
        else:
            self.timing.take(times, batch.partition)


class Pairing:
    """A field beside the target. Pairs wait until both know whether they have bins."""

    def __init__(self, memory: int, seed: int | None) -> None:
        self.sketch, self._seed = PairSketch(memory, seed), seed
        self._waiting: list[list[tuple[pa.Array, Keys]]] = []

    def take(self, *sides: tuple[pa.Array, Keys]) -> None:
        both = np.flatnonzero((sides[0][1] != 0) & (sides[1][1] != 0))
        if len(both):
            self._waiting.append([(take(values, both), keys[both]) for values, keys in sides])

    def flush(self, one: Field, target: Field) -> None:
        while one.settled and target.settled and self._waiting:
            x, y = self._waiting.pop(0)
            add_pair_keys(self.sketch, one.keys_for_pairs(*x), target.keys_for_pairs(*y))

    def shrink(self, memory: int) -> None:
        sketch = PairSketch(memory, self._seed)
        sketch.merge(self.sketch)
        self.sketch = sketch


def _texts(values: pa.Array) -> list[str]:
    return [(text or "")[:_LONGEST_TEXT] for text in as_text(values).to_pylist()]
