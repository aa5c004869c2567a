"""Runs the estimators on a snapshot's counts, and puts the result together."""

import math
import numbers
from copy import copy
from dataclasses import replace
from functools import cache
from typing import Any

from streamamp._counts import Counts
from streamamp._estimators.correction import deviations
from streamamp._estimators.draws import draws_of, order_caveat
from streamamp._estimators.fstar import LARGEST_S0, LARGEST_T0, Amplification
from streamamp._estimators.growth import reach
from streamamp._horizon import events_at, parse_horizon
from streamamp._kernels.native import FEWEST_REPEATS, IRREGULAR
from streamamp._properties import Inference, Property
from streamamp._results import Caveat, Estimate, estimate_as_dict

METHODS = ("auto", "fstar", "fstar-pooled", "plugin")
NO_EVENTS = Caveat("no-events", "There are no events, so there is nothing to estimate.")
_CLIPPED = Caveat("clipped", "The estimate left the property's range, and was clipped.")
_NOT_INDEPENDENT = Caveat(
    "not-independent",
    "The counts do not look like independent draws: the data may be bursty, duplicated, filtered "
    "by count, or dealt out in turn. Only the plug-in can be trusted.",
)

# Each takes about 300 bytes.
_MOST_KNOWN = 2048

#: An estimate's value, low, high, fstar and plugin.
Numbers = tuple[float | None, float | None, float | None, float | None, float | None]
#: The same without fstar, and then the warnings and the horizon.
_Found = tuple[float | None, float | None, float | None, float, tuple[Caveat, ...], int | None]


class Question:
    """A property and a way to estimate it, checked once, to be put to any number of snapshots."""

    def __init__(
        self,
        prop: Property,
        method: str = "auto",
        confidence: float | None = None,
        t0: float | None = None,
        s0: float | None = None,
        horizon: float | str | None = None,
    ) -> None:
        _check_arguments(method, confidence, t0, s0)
        self.prop, self.method, self.confidence = prop, method, confidence
        self.t0, self.s0 = t0, s0
        self.horizon = None if horizon is None else parse_horizon(horizon)
        if horizon is not None and method.startswith("fstar"):
            raise ValueError(f"a horizon needs the method auto or plugin, not {method}")
        self.sum, self.unit = prop._summed(), prop.unit
        self.least, self.most = self.sum._sum_range()
        self.most_items = self.sum._most_items()
        self.has_fstar = type(self.sum)._fstar is not Property._fstar
        #: By likeness. Most of thousands of small groups have the tally of an earlier one.
        self._known: dict[bytes, _Found] = {}
        self._reuses = method == "auto" and self.sum._pure

    def value(self, counts: Counts) -> float | None:
        """Without the work for what is shown beside it."""
        return _Answer(self, counts).value() if counts.events else None

    def bounded(self, counts: Counts) -> tuple[float | None, float | None, float | None]:
        """The value, and the interval's ends."""
        if not counts.events:
            return None, None, None
        answer = _Answer(self, counts)
        return answer.value(), *answer.interval()

    def estimate(self, counts: Counts) -> Estimate:
        (value, low, high, fstar, plugin), warnings, horizon = self._answer(counts)
        return Estimate(
            value=value,
            low=low,
            high=high,
            fstar=fstar,
            plugin=plugin,
            method=self.method,
            unit=self.unit,
            warnings=warnings,
            horizon=horizon,
        )

    def to_dict(self, counts: Counts) -> dict[str, Any]:
        """The same as `estimate(counts).to_dict()`, and quicker."""
        numbers, warnings, horizon = self._answer(counts)
        return estimate_as_dict(numbers, self.method, self.unit, warnings, horizon)

    def cap_error(self, counts: Counts) -> float:
        """The standard error that the memory cap adds to the plug-in's value."""
        spread = math.sqrt(self.sum._error_of_cap(counts))
        if spread in (0, math.inf):
            return spread
        plugin = self.sum._plugin(counts)
        return abs(self.finished(plugin + spread) - self.finished(plugin - spread)) / 2

    def finished(self, total: float) -> float:
        """The value for a sum, clipped to its range."""
        least, most = self.least, self.most
        return self.prop._finish(most if total > most else total if total > least else least)

    def fstar(self, counts: Counts, pooled: bool = False) -> float | None:
        if not self.has_fstar:
            return None
        n = counts.events if pooled else counts.columns.tally_of_first().total
        settings = Amplification.choose(n, self.sum._tuning, self.t0, self.s0, pooled)
        return self.sum._fstar(counts, settings) if n else None

    def _answer(self, counts: Counts) -> tuple[Numbers, tuple[Caveat, ...], int | None]:
        if not counts.events:
            return (None,) * 5, (NO_EVENTS,), events_at(self.horizon, 0)
        likeness = draws_of(counts).likeness if self._reuses else None
        if likeness is None or (found := self._known.get(likeness)) is None:
            found = _Answer(self, counts).whole()
            if likeness is not None:
                if len(self._known) >= _MOST_KNOWN:
                    self._known.clear()
                self._known[likeness] = found
        value, low, high, plugin, warnings, horizon = found
        if self.method == "fstar":
            return (value, low, high, value, plugin), warnings, horizon
        fstar = self.fstar(counts)
        numbers = value, low, high, None if fstar is None else self.finished(fstar), plugin
        return numbers, warnings, horizon


class _Answer:
    """One question's work on counts that have events."""

    __slots__ = ("ahead", "counts", "horizon", "inferred", "limits", "plugin", "question", "total")

    def __init__(self, question: Question, counts: Counts) -> None:
        self.question, self.counts = question, counts
        self.plugin = plugin = question.sum._plugin(counts)
        self.inferred: Inference | None = None
        self.horizon, self.ahead, self.limits = None, math.inf, None
        if question.horizon is not None:
            self.horizon = events_at(question.horizon, counts.events) or 0
            self.ahead = max(self.horizon / counts.events, 1.0)
            if self.ahead > 1 and math.isfinite(plugin):
                self.limits = question.sum._limits(counts, plugin, self.ahead)
        #: The method's estimate of the property's sum.
        self.total: float | None = plugin
        if question.method == "auto":
            if self.ahead > 1 and math.isfinite(plugin):
                self.inferred = question.sum._infer(counts, plugin, self.ahead)
                self.total = self._possible(self.inferred.total)
        elif question.method != "plugin":
            self.total = question.fstar(counts, question.method != "fstar")

    def value(self) -> float | None:
        return None if self.total is None else self.question.finished(self.total)

    def whole(self) -> _Found:
        value, plugin = self.value(), self.question.finished(self.plugin)
        low, high = self.interval()
        warnings = tuple(self.misfits(math.inf in (value, plugin)) + self.doubts())
        horizon = self.horizon and max(self.horizon, self.counts.events)
        return value, low, high, plugin, warnings, horizon

    def interval(self) -> tuple[float | None, float | None]:
        question, counts, plugin = self.question, self.counts, self.plugin
        if (confidence := question.confidence) is None:
            return None, None
        if not math.isfinite(plugin):
            return math.inf, math.inf
        # Past the cap the plug-in itself is unsure, and so are the limits that start from it.
        slack = 0.0
        if counts.sampling is not None:
            slack = deviations(confidence) * math.sqrt(question.sum._cap_variance(counts))
        sums = [plugin - slack, plugin + slack]
        opened: tuple[float, ...] = ()
        if self.ahead > 1:
            inferred = self.inferred or question.sum._infer(counts, plugin, self.ahead)
            sums, opened = [*inferred.bounds(confidence), inferred.total], self._open_ends()
            if self.limits is not None:
                sums = [self._possible(each, slack) for each in sums]
                sums += filter(math.isfinite, (self._possible(each, slack) for each in opened))
                opened = ()
        if self.total is not None:
            sums.append(self.total)
        low, high = question.finished(min(sums)), question.finished(max(sums))
        if opened or low > high:
            values = [low, high, *map(question.prop._finish, opened)]
            return min(values), max(values)
        return low, high

    def doubts(self) -> list[Caveat]:
        """What limits the answer."""
        found, events, horizon = [], self.counts.events, self.horizon
        if horizon is not None and horizon < events:
            message = (
                f"More events have come than the horizon of {horizon:,}, so this is what "
                "counting gives now."
            )
            found.append(Caveat("horizon-passed", message, {"horizon": horizon}))
        if self.ahead == 1:
            return found
        draws = draws_of(self.counts)
        if of_order := order_caveat(draws):
            found.append(of_order)
        if draws.visits.repeats < FEWEST_REPEATS:
            found.append(_few_repeats(draws.visits.repeats, "visits" if draws.belief else "events"))
        if self.question.confidence is None:
            return found
        if horizon is None:
            if past_reach := self.question.sum._past_reach(events):
                found.append(past_reach)
        elif self.ahead > reach(events):
            message = (
                f"The horizon is {self.ahead:,.0f} times the events. So far ahead, the interval "
                "rests on what sources are usually like."
            )
            found.append(Caveat("far-horizon", message))
        return found

    def misfits(self, infinite: bool) -> list[Caveat]:
        """Where the estimate, or the property as it was stated, does not fit the data."""
        question, counts, total, found = self.question, self.counts, self.total, []
        if total is None:
            found.append(Caveat("no-fstar", question.sum._no_fstar))
        elif (
            question.method != "auto" and not question.least - 1e-9 <= total <= question.most + 1e-9
        ):
            found.append(_CLIPPED)
        if question.method != "plugin" and draws_of(counts).irregularity > IRREGULAR / 3:
            found.append(_NOT_INDEPENDENT)
        if (most := question.most_items) < math.inf:
            slack = math.sqrt(counts.distinct * (1 / counts.kept - 1))
            if counts.distinct > most * (1 + 1e-9) + 4 * slack:
                message = (
                    f"More items were seen than the {most:,.0f} that this property allows for."
                )
                found.append(Caveat("too-many-items", message))
        if infinite and (why := question.sum._why_infinite(counts, self._value_of)):
            found.append(why)
        return found

    def _possible(self, total: float, slack: float = 0.0) -> float:
        if self.limits is None:
            return total
        low, high = self.limits
        return min(max(total, low - slack if low <= 0 else max(low - slack, low / 2)), high + slack)

    def _open_ends(self) -> tuple[float, ...]:
        counts, prop = self.counts, self.question.sum
        draws = draws_of(counts)
        unbounded = draws.visits.repeats < FEWEST_REPEATS
        if self.ahead == math.inf:
            unbounded = unbounded or draws.drifting or prop._past_reach(counts.events) is not None
        elif counts.repeats >= FEWEST_REPEATS:
            # The fit's bounds serve: every event new is no future for a stream of visits.
            return ()
        return prop._open_ends() if unbounded else ()

    def _value_of(self, part: Counts) -> float | None:
        question = copy(self.question)
        question.horizon = self.horizon and round(self.ahead * part.events)
        return question.value(replace(part, order=None))


@cache
def _few_repeats(repeats: int, draws: str) -> Caveat:
    message = (
        f"Fewer than {FEWEST_REPEATS} {draws} repeat an earlier item, so the source could be far "
        "larger than it looks. More events are needed to bound it."
    )
    return Caveat("few-repeats", message, {"repeats": repeats})


def _check_arguments(
    method: str, confidence: float | None, t0: float | None, s0: float | None
) -> None:
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}; not {method!r}")
    if confidence is not None and not (isinstance(confidence, numbers.Real) and 0 < confidence < 1):
        raise ValueError(f"confidence must be between 0 and 1, or None; not {confidence!r}")
    if t0 is not None and not 1 <= t0 <= LARGEST_T0:
        raise ValueError(f"t0 must be from 1 to {LARGEST_T0}, not {t0!r}")
    if s0 is not None and not 0 <= s0 <= LARGEST_S0:
        raise ValueError(f"s0 must be from 0 to {LARGEST_S0}, not {s0!r}")
