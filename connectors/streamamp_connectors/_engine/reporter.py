"""Turns many windows' counts into reports at once. It changes nothing, and knows no past."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import tee
from typing import Any, NamedTuple, cast

import streamamp as sa
from streamamp._interface import (
    DEFAULT_PROPERTIES,
    ESTIMATE_NUMBERS,
    SMALLEST_MEMORY,
    Question,
    Recalled,
    Weights,
    as_baseline,
    as_property,
    counts_of,
    readied,
    summary_of,
)
from streamamp_connectors._engine.cycle import Cycle
from streamamp_connectors._engine.report import Drift, Report
from streamamp_connectors._engine.series import Series
from streamamp_connectors._engine.spec import Spec
from streamamp_connectors._records.errors import InputError

#: A distribution to measure against.
Baseline = Mapping[Any, float] | Weights | sa.Snapshot
Properties = str | sa.Property | Iterable[str | sa.Property] | None

_REFERENCED = ("l1", "kl")
_ESTIMATES_AT_ONCE, _COST_OF_REFERENCE = 512, 4
_SKIPPED = {
    "code": "no-time",
    "message": "The watch had to go on, or stop, before estimating this.",
}


class View(NamedTuple):
    """One window of one series, at one moment."""

    item: int
    group: str | None
    window: range
    snapshot: sa.Snapshot
    #: The window that its drift is measured against, if there is one and no reference.
    previous: sa.Snapshot | None
    malformed: int
    #: With --against, the same window of the last cycle, if it is known.
    recalled: Recalled | None = None


class Reporter:
    """`references` has one entry for each of the spec's items."""

    def __init__(
        self,
        spec: Spec,
        properties: Properties,
        references: Sequence[Baseline | None],
        method: str,
        confidence: float | None,
    ) -> None:
        self._spec = spec
        self.cycle = Cycle(spec) if spec.against else None
        # Without --top no movers are shown, so a reference's names would only cost time.
        self._baselines = [
            as_baseline(q, named=bool(spec.top))
            if isinstance(q, sa.Snapshot)
            else (None if q is None else sa.L1Distance(q))
            for q in references
        ]
        #: For each item, what l1 and kl are made from, so that they share its work.
        self._known = list(self._baselines)
        self._method, self._confidence = method, confidence
        #: For each item, by the property's name.
        self._questions: list[dict[str, Question]] = [{} for _ in spec.items]
        listed = (
            [properties] if isinstance(properties, str | sa.Property) else [*(properties or ())]
        )
        if not listed:
            # A sketch past its cap serves for drift, but does not know every item.
            usable = [getattr(q, "exact", True) for q in references if q is not None]
            listed = [*DEFAULT_PROPERTIES, *(_REFERENCED if usable and all(usable) else ())]
        for wanted in listed:
            self.include(wanted)
        self._rehearse()

    @property
    def has_reference(self) -> bool:
        return any(reference is not None for reference in self._baselines)

    @property
    def groups_at_once(self) -> int:
        """How many groups' reports take some tens of milliseconds."""
        asked = sum(map(len, self._questions)) * (_COST_OF_REFERENCE if self.has_reference else 1)
        return max(_ESTIMATES_AT_ONCE // asked, 1)

    def against(self, item: int) -> str:
        unreferenced = "earlier" if self.cycle else "previous"
        return unreferenced if self._baselines[item] is None else "reference"

    def include(self, wanted: str | sa.Property) -> str:
        """Estimate this too, and return its name. Only a field with a reference has l1 and kl."""
        name = wanted if isinstance(wanted, str) else as_property(wanted).name
        referenced = isinstance(wanted, str) and name.strip().lower() in _REFERENCED
        if referenced and not self.has_reference:
            raise InputError(f"the property {name} needs a reference: give --reference FILE")
        question = None  # the fields share it, and so the answers that it remembers
        for item, (chosen, known) in enumerate(zip(self._questions, self._known, strict=True)):
            if isinstance(wanted, str) and (name in chosen or (referenced and known is None)):
                continue
            if referenced:
                known = self._known[item] = sa.L1Distance(known)
            if referenced or question is None:
                prop = sa.parse_property(wanted, known) if isinstance(wanted, str) else wanted
                horizon = self._spec.horizon
                question = Question(prop, self._method, self._confidence, horizon=horizon)
            if chosen.setdefault(name := question.prop.name, question).prop != question.prop:
                raise InputError(f"two different properties are both named {name!r}")
        return name

    def view(self, series: Series, window: range, memory: int, *, alone: bool = False) -> View:
        """A merge of several panes takes at most `memory` bytes. `alone` skips the previous."""
        empty = partial(self._spec.sketch, memory, 0)
        compared = not alone and self._baselines[series.item] is None
        preceding = series.preceding(window) if compared and not self.cycle else None
        previous, recalled = series.snapshot(preceding, empty) if preceding else None, None
        if self.cycle and self._baselines[series.item] is None:
            recalled = self.cycle.recalled(series, window)
            previous = recalled.snapshot if recalled and recalled.snapshot.events else None
        return View(
            series.item,
            series.group,
            window,
            series.snapshot(window, empty),
            previous,
            0 if series.group is not None else series.malformed_in(window),
            recalled,
        )

    def reports(
        self, views: Iterable[View], stamp: Mapping[str, Any], *, counts_only: bool = False
    ) -> Iterator[Report]:
        """`stamp` has the time, the window's edges, `closed`, and the stream's totals.

        Other threads go on with the later ones while the caller deals with each.
        """
        labels, (views, *ahead) = self._spec.labels, tee(views, 3)
        ready: Iterable[sa.Snapshot] = (view.snapshot for view in ahead.pop())
        previous = (view.previous for view in ahead.pop())
        if not counts_only:
            ready = readied(ready, self._method, self._confidence, previous)
        for view, snapshot in zip(views, ready, strict=True):
            report = {"time": None, "field": labels[view.item], "group": view.group, **stamp}
            report |= summary_of(snapshot)
            report |= self._skipped(view) if counts_only else self._estimates(view)
            report["alerts"], report["incidents"] = [], []
            if not stamp["closed"]:
                report["differs"] = None
            if self._spec.top:
                report["top"] = [] if counts_only else self._top(snapshot)
            yield cast(Report, report)

    def _estimates(self, view: View) -> dict[str, Any]:
        snapshot, counts, forecast = view.snapshot, counts_of(view.snapshot), None
        asked = self._questions[view.item].items()
        estimates = {name: question.to_dict(counts) for name, question in asked}
        if view.group is None and counts.events:
            forecast = snapshot.forecast(confidence=self._confidence, horizon=self._spec.horizon)
        return {"estimates": estimates, "drift": self._drift(view), "forecast": forecast}

    def _top(self, snapshot: sa.Snapshot) -> list[dict[str, Any]]:
        if counts_of(snapshot).names is None:  # counted before --top was given
            return []
        return [top.to_dict() for top in snapshot.top(self._spec.top, self._confidence)]

    def _skipped(self, view: View) -> dict[str, Any]:
        """The same with null estimates, for when there is no time to make them."""
        notes = {"method": self._method, "warnings": [_SKIPPED]}
        estimates = {
            name: {**dict.fromkeys(ESTIMATE_NUMBERS), "unit": question.unit, **notes}
            for name, question in self._questions[view.item].items()
        }
        return {"estimates": estimates, "drift": None, "forecast": None}

    def _drift(self, view: View) -> Drift | None:
        other = self._baselines[view.item] or view.previous
        if other is None or not view.snapshot.events:
            return None
        compared = sa.compare(view.snapshot, other).to_dict()
        if not self._spec.top:  # a reference, or a stored pane, may still have names
            compared.pop("movers", None)
        return cast(Drift, compared | {"against": self.against(view.item)})

    def _rehearse(self) -> None:
        """Report on a few events, so that a bad setting fails now and not hours into the stream."""
        sketch = self._spec.sketch(SMALLEST_MEMORY, 0)
        sketch.update_many([1, 1, 2])
        for item in range(len(self._spec.items)):
            self._estimates(View(item, "", range(1), sketch.snapshot(), None, 0))
