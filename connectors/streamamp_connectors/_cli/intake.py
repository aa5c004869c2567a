"""Reads a command's sources into a tally, with a progress bar, warnings and Ctrl-C."""

import argparse
import contextlib
import signal
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from streamamp import Sketch, Snapshot
from streamamp_connectors._cli.options import warn
from streamamp_connectors._cli.progress import ProgressBar
from streamamp_connectors._cli.sources import make_source
from streamamp_connectors._engine.spec import Spec
from streamamp_connectors._estimating.probe import describe_bursts
from streamamp_connectors._estimating.reading import Observer, Tally
from streamamp_connectors._records.batch import WHOLE_RECORD, Batch
from streamamp_connectors._records.discovery import Discovery
from streamamp_connectors._records.errors import InputError
from streamamp_connectors._records.fields import PROFILE_HINT, listing
from streamamp_connectors._records.json_fields import holds_objects
from streamamp_connectors._sources.lookalikes import Lookalikes
from streamamp_connectors._sources.opening import is_address, is_topic, source_name


def check_sources(sources: Sequence[str]) -> None:
    """Find a mistyped name before the sources ahead of it are read."""
    if list(sources).count("-") > 1:
        raise InputError("standard input can be read only once")
    for source in sources:
        if source != "-" and not is_address(source):
            Path(source).stat()


def tally_into(sketch: Sketch, args: argparse.Namespace, observer: Observer | None = None) -> Tally:
    spec = Spec.of(list(dict.fromkeys(args.field or ())), count_field=args.count_field)
    return Tally(spec, sketch, strict=args.strict, observer=observer)


class Reception:
    """`portable` says that the items will meet those of other sources, so their spelling counts."""

    def __init__(
        self,
        args: argparse.Namespace,
        tally: Tally,
        *,
        portable: bool = False,
        discovery: Discovery | None = None,
    ) -> None:
        self.tally, self._discovery = tally, discovery
        #: Each with a stable `code` and a `message`.
        self.warnings: list[dict[str, str]] = []
        #: Every source was read to its end.
        self.complete = False
        self._args = args
        self._portable = portable
        self._interrupted = False
        self._bar = ProgressBar()

    def read(self, locations: Sequence[str], *, one_of_two: bool = False) -> None:
        empty, args, sketch = [], self._args, self.tally.sketch
        saved = sketch.events + sketch.missing
        if sketch.events and (args.where or args.derive or args.missing):
            message = "--where, --derive and --missing do not apply to a saved sketch"
            self.warn("sketch-unfiltered", f"{message}, which is taken as it was counted")
        if args.ordered is None:
            self.tally.look_for_bursts()
        with self._catching_interrupt(), contextlib.closing(self._bar):
            for location in locations:
                if not self._read_one(location, portable=self._portable or len(locations) > 1):
                    empty.append(location)
                if self._interrupted:
                    self.warn("interrupted", "interrupted; the result covers what was read so far")
                    return
        totals = self.tally.totals
        counted = saved + totals.records - totals.malformed
        if not counted and self.tally.totals.malformed:
            raise InputError(f"no record could be read. The first fault: {self.tally.problems[0]}")
        # A filter that matched nothing, or a new topic, is an answer. An empty file is a mishap.
        if (
            not counted
            and empty
            and all(Path(one).is_file() or Path(one).is_dir() for one in empty)
        ):
            raise InputError(f"{', '.join(empty[:5])}: there is no record to count")
        for location in empty:
            self.warn("empty-source", f"{source_name(location)}: there is no record to count")
        if totals.ungrouped:
            self.warn("ungrouped", self.tally.describe_ungrouped("--memory or --max-groups"))
        self._warn_of_bursts(locations[: int(one_of_two)])
        self.complete = True

    def summary(self, snapshot: Snapshot) -> dict[str, Any]:
        return {
            "events": snapshot.events,
            "missing": snapshot.missing,
            "malformed": self.tally.totals.malformed,
            **({"filtered": self.tally.totals.filtered} if self._args.where else {}),
            **({"ungrouped": self.tally.totals.ungrouped} if self.tally.spec.by else {}),
            "distinct_seen": snapshot.distinct_seen,
            "exact": snapshot.exact,
            "complete": self.complete,
            "problems": self.tally.problems,
        }

    def report_malformed(self) -> None:
        for problem in self.tally.problems:
            warn(f"skipped {problem}")
        if more := self.tally.totals.malformed - len(self.tally.problems):
            warn(f"skipped {more:,} more as malformed. --strict stops at the first")

    def _read_one(self, location: str, portable: bool) -> bool:
        """Whether it had any record, good or bad."""
        args, totals = self._args, self.tally.totals
        source = make_source(
            location, args, follow=False, notify=self.warn, discovery=self._discovery
        )
        name = source_name(location)
        before = totals.records
        watched: dict[str, Lookalikes] = {}

        def after(batch: Batch) -> bool:
            if batch.rows:
                if not watched and is_topic(location):
                    self._check_whole_messages(batch, name)
                self._look_at(batch, name, watched, portable)
            self._bar.update(name, source.progress(), totals.records)
            return not self._interrupted

        self.tally.read(source, after)
        return totals.records > before

    def _warn_of_bursts(self, named: Sequence[str]) -> None:
        if bursty := self.tally.bursts():
            self.warn("bursty", ": ".join([*map(source_name, named), describe_bursts(bursty)]))

    def _check_whole_messages(self, batch: Batch, name: str) -> None:
        whole = not (self._discovery or self._args.field or self._args.words)
        if whole and holds_objects(batch.columns[WHOLE_RECORD]):
            self.warn(
                "whole-messages",
                f"{name}: the messages have fields, but each whole message is counted as an item."
                f" Choose one with --field, or confirm with --field @value. {PROFILE_HINT}",
            )

    def _look_at(
        self, batch: Batch, name: str, watched: dict[str, Lookalikes], portable: bool
    ) -> None:
        fields = list(batch.columns) if self._discovery else self._args.field or [WHOLE_RECORD]
        found: dict[tuple[str, str], list[str]] = {}
        for field in fields:
            for notice in watched.setdefault(field, Lookalikes(portable)).look(
                batch.columns[field]
            ):
                found.setdefault(notice, []).append(field)
        for (code, message), concerned in found.items():
            place = f"{name}, in {listing(concerned)}" if len(fields) > 1 else name
            self.warn(code, f"{place}: {message}")

    def warn(self, code: str, message: str) -> None:
        self.warnings.append({"code": code, "message": message})
        self._bar.clear()
        warn(message)

    @contextlib.contextmanager
    def _catching_interrupt(self) -> Iterator[None]:
        """The first Ctrl-C ends the reading after a whole batch. A second one gives up."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return

        def interrupt(*_: object) -> None:
            if self._interrupted:
                raise KeyboardInterrupt
            self._interrupted = True

        previous = signal.signal(signal.SIGINT, interrupt)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, previous)
