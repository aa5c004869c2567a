"""Counts sources to their end."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Protocol

from streamamp import Sketch, Snapshot
from streamamp._interface import SMALLEST_MEMORY, Burstiness
from streamamp_connectors._engine.budget import Budget
from streamamp_connectors._engine.engine import Engine
from streamamp_connectors._engine.hashing import Hashed
from streamamp_connectors._engine.rows import COUNTED
from streamamp_connectors._engine.series import Pane, Series
from streamamp_connectors._engine.spec import Spec
from streamamp_connectors._estimating.probe import BurstProbe
from streamamp_connectors._records.batch import PROBLEMS_KEPT, Batch, Source
from streamamp_connectors._records.errors import InputError

_READ_TIMEOUT = 0.1
_GROUPED_MEMORY = 512 << 20


class Observer(Protocol):
    """Wants to look at the sketch at chosen sizes."""

    def room(self, sketch: Sketch) -> int:
        """How many events may be added before the next look."""

    def observe(self, sketch: Sketch) -> None:
        """Look, if it is time to."""


class Counted(NamedTuple):
    field: str
    #: None for the whole source.
    group: str | None
    snapshot: Snapshot


def budget_for(spec: Spec, memory: int | str | None, max_groups: int | None = None) -> Budget:
    """A run that ends is expected to have every group, so it gets more room than a watch."""
    if memory is None and spec.by:
        memory = max(Budget.of(spec, None, max_groups).memory, _GROUPED_MEMORY)
    return Budget.of(spec, memory, max_groups)


class Tally:
    """Counts each field and group of some sources. It still holds after an error.

    It counts `into` one sketch that the caller has, or into new ones within a budget.
    """

    def __init__(
        self,
        spec: Spec,
        into: Sketch | Budget,
        *,
        seed: int | None = None,
        strict: bool = False,
        observer: Observer | None = None,
    ) -> None:
        budget = into
        if isinstance(budget, Sketch):
            spec = replace(
                spec, hash_seed=budget.hash_seed, ordered=budget.ordered, top=budget.names
            )
            budget = Budget.of(spec, budget.memory, None)
        self._engine = Engine(spec, budget, seed, self._note, strict=strict)
        if isinstance(into, Sketch):
            self._engine.pools.adopt(Series(0, 0, None, {0: Pane(into)}))
        self.spec, self.budget, self._observer = spec, budget, observer
        #: What to ask a source for.
        self.fields = spec.columns
        self.totals = self._engine.totals
        #: Place and cause of the first few malformed records.
        self.problems: list[str] = []
        self._probes: dict[str, BurstProbe] = {}

    def look_for_bursts(self) -> None:
        """From here on, if the order is not kept. Counted rows have no order to look at."""
        if not self.spec.ordered and self.spec.count_field is None:
            seed, cap = self.spec.hash_seed, self.budget.memory
            self._probes = {label: BurstProbe(seed, cap) for label in self.spec.labels}

    def bursts(self) -> dict[str, Burstiness]:
        """The fields in which it found some."""
        found = {label: probe.finding() for label, probe in self._probes.items()}
        return {label: each for label, each in found.items() if each.bursty}

    @property
    def sketch(self) -> Sketch:
        """That of the first field, for the whole source."""
        pools = self._engine.pools
        return pools.pane(pools.whole[0], 0).sketch

    def read(self, source: Source, keep_going: Callable[[Batch], bool] = lambda _: True) -> None:
        """Count a source to its end, or until `keep_going` says no, and close it."""
        try:
            source.open(self.fields)
            while (batch := source.read(_READ_TIMEOUT)) is not None:
                for part in self._parts(batch):
                    self.take(part)
                if not keep_going(batch):
                    return
        finally:
            source.close()
            self._engine.intake.flush()

    def take(self, batch: Batch) -> Hashed:
        self._engine.wall.set(time.time(), time.monotonic())
        hashed = self._engine.prepare(batch)
        if hashed.doubt:
            raise InputError(hashed.doubt)
        self._engine.take(hashed)
        rows = hashed.rows
        for probe, keys in zip(self._probes.values(), rows.keys, strict=False):
            probe.look(keys if rows.fates is None else keys[rows.fates == COUNTED])
        return hashed

    def counted(self) -> list[Counted]:
        """Field by field: the whole source, and then its groups, with the most events first."""
        self._engine.intake.flush()
        pools, found = self._engine.pools, []
        empty = partial(self.spec.sketch, SMALLEST_MEMORY, 0)
        for item, label in enumerate(self.spec.labels):
            whole, *groups = (
                Counted(label, group[item].group, group[item].snapshot(range(1), empty))
                for group in (pools.whole, *pools.groups.values())
            )
            found += [whole, *sorted(groups, key=lambda each: -each.snapshot.events)]
        return found

    def describe_ungrouped(self, settings: str) -> str:
        return (
            f"there is room for {self.budget.max_groups:,} groups, and the"
            f" {self.totals.ungrouped:,} events of later ones are in no group: raise {settings}"
        )

    def _parts(self, batch: Batch) -> Iterator[Batch]:
        if self._observer is None or not batch.rows:
            yield batch
            return
        start = 0
        while start < batch.rows:
            # A run of missing values brings the next look no nearer, so steps must also grow.
            stop = start + max(self._observer.room(self.sketch), start // 16)
            yield batch.part(start, min(stop, batch.rows))
            self._observer.observe(self.sketch)
            start = stop

    def _note(self, code: str, message: str) -> None:
        if len(self.problems) < PROBLEMS_KEPT:
            self.problems.append(message)
