"""Answers a question about the past from one state, or from several that share a topic."""

from __future__ import annotations

import json
import sqlite3
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path

from streamamp import Sketch
from streamamp._interface import join_stored
from streamamp_connectors._engine.spec import AFTER_ALL, BEFORE_ALL, Length, differences
from streamamp_connectors._records.errors import InputError
from streamamp_connectors._records.fields import listing, nearest, no_such_field
from streamamp_connectors._records.moments import SECOND, iso
from streamamp_connectors._state import archive, counts
from streamamp_connectors._state.identity import SOURCE, labels_of

SeriesName = tuple[str, str | None]


class Shard:
    """One state file, within a transaction that reads it."""

    def __init__(self, path: Path, conn: sqlite3.Connection) -> None:
        self.path, self._conn = path, conn
        self.counted, self._engine = (counts.read_meta(conn, key) for key in ("counted", "engine"))
        if counts.read_meta(conn, "spark") is not None:
            raise InputError(f"{path} holds a Spark query's reports, and no sketches")
        if self.counted is None:
            raise InputError(f"{path} has no counts yet")
        self.labels = labels_of(self.counted)
        self.totals = self._engine["totals"]
        position = counts.read_meta(conn, "progress")["position"] or {}
        topics = position.get("topics", {}) if "kafka" in self.counted[SOURCE] else {}
        self.topic_ids = {name: topic["id"] for name, topic in topics.items() if topic["id"]}

    @property
    def open_from(self) -> int:
        """The first pane that may still grow."""
        return int(self._engine["first_open"])

    def kept_since(self, group: str | None) -> int:
        return archive.kept_since(self._conn, group is not None)

    def gaps(self, label: str) -> list[list[int]]:
        """The ranges of panes in which a field was not counted."""
        return list(self._engine["gaps"].get(label, ()))

    def groups(self, label: str) -> list[str]:
        past = "SELECT DISTINCT name FROM past_sketches WHERE field = ? AND grouped"
        live = "SELECT name FROM watch_series WHERE name NOT NULL"
        return [name for (name,) in self._conn.execute(f"{past} UNION {live}", (label,))]

    def extent(self, series: SeriesName, start: int, stop: int) -> tuple[int, int] | None:
        ends = [*(archive.extent(self._conn, series, start, stop) or ())]
        ends += [
            end
            for pane in self._live(series)[1]
            if start <= pane < stop
            for end in (pane, pane + 1)
        ]
        return (min(ends), max(ends)) if ends else None

    def parts(self, series: SeriesName, start: int, stop: int) -> Iterator[tuple[bytes, int]]:
        """The sketches of a range in order of time, each with its malformed records."""
        for stretch in archive.overlapping(self._conn, series, start, stop):
            yield stretch.sketch, stretch.malformed
        number, panes = self._live(series)
        stored = counts.read_panes(self._conn, number)
        for pane, malformed in panes.items():
            if start <= pane < stop:
                yield stored[pane], malformed

    def _live(self, series: SeriesName) -> tuple[int, dict[int, int]]:
        """A series' id, and the malformed records of its panes that are not in the archive."""
        label, group = series
        select = "SELECT id, notes FROM watch_series WHERE field = ? AND name IS ?"
        item = self.labels.index(label) if label in self.labels else -1
        if (row := self._conn.execute(select, (item, group)).fetchone()) is None:
            return -2, {}
        malformed = dict(json.loads(row[1])["malformed"])
        select = "SELECT DISTINCT pane FROM watch_panes WHERE series = ? ORDER BY pane"
        return row[0], {
            pane: malformed.get(pane, 0)
            for (pane,) in self._conn.execute(select, row[:1]).fetchall()
            if not archive.extent(self._conn, series, pane, pane + 1)
        }


@dataclass
class Answer:
    sketch: Sketch
    #: The range that it covers: times, or event numbers. None for all time.
    start: str | int | None
    end: str | int | None
    malformed: int = 0
    warnings: list[dict[str, str]] = field(default_factory=list)


class Stream:
    """The shards of one stream."""

    def __init__(self, shards: Sequence[Shard]) -> None:
        for one, other in combinations(shards, 2):
            _refuse_mismatch(one, other)
        self._shards, counted = shards, shards[0].counted
        self.labels = shards[0].labels
        self.is_topic = "kafka" in counted[SOURCE]
        shares = [shard.counted[SOURCE].get("partitions") or () for shard in shards]
        #: Those that the shards count between them. Empty if one counts them all.
        self.partitions: list[int] = sorted(number for share in shares for number in share)
        slide = counted["--slide"] or counted["--window"]
        self.pane = None if slide is None else Length.of(slide, "--window")
        if len(shards) > 1 and self.pane and not self.pane.timed:
            raise InputError("windows by count are numbered apart in each state: query one state")

    def answer(self, series: SeriesName, start: int | None, end: int | None, memory: str) -> Answer:
        """`start` and `end` are in microseconds, or in events for windows by count."""
        self._check_names(*series)
        if self.pane is None and (start, end) != (None, None):
            raise InputError("this watch has no --window, so it knows only all time")
        size = self.pane.size if self.pane else 1
        asked = (
            BEFORE_ALL if start is None else start // size,
            AFTER_ALL if end is None else -(-end // size),
        )
        first, stop = self._fit(series, *asked)
        answer = Answer(self._empty(memory), self._edge(first), self._edge(stop))
        found = [
            join_stored(_sketches(shard.parts(series, first, stop), answer), memory)
            for shard in self._shards
        ]
        if found := [sketch for sketch in found if sketch.events or sketch.missing]:
            answer.sketch = found[0]
        if len(found) > 1:
            answer.sketch = join_stored(map(Sketch.to_bytes, found), memory, shard=True)
        if start not in (None, first * size) or end not in (None, stop * size):
            covered = f"{answer.start} to {answer.end}"
            message = f"the stored windows do not fit the range asked for, so this covers {covered}"
            answer.warnings.append({"code": "range-differs", "message": message})
        elif start is None and first > self._fit((series[0], None), *asked)[0]:
            message = f"the groups' windows before {answer.start} were dropped for lack of room"
            answer.warnings.append({"code": "range-differs", "message": message})
        answer.warnings += ({"code": c, "message": m} for c, m in self._doubts(series, first, stop))
        return answer

    def _fit(self, series: SeriesName, first: int, stop: int) -> tuple[int, int]:
        """The range of whole stretches that is nearest to the one asked for."""
        label, group = series
        known = [e for s in self._shards if (e := s.extent((label, None), BEFORE_ALL, AFTER_ALL))]
        since = max(min(known, default=(0, 0))[0], *(s.kept_since(group) for s in self._shards))
        until = max((last for _, last in known), default=0)
        if max(first, since) >= min(stop, until):
            held = f"{self._edge(since)} to {self._edge(until)}" if since < until else "no window"
            raise InputError(f"nothing is stored for that range: the state holds {held}")
        fitted = max(first, since), min(stop, until)
        while True:  # shards' stretches need not end together
            ends = [
                *fitted,
                *(end for s in self._shards for end in s.extent(series, *fitted) or ()),
            ]
            if fitted == (fitted := (min(ends), max(ends))):
                return fitted

    def _doubts(self, series: SeriesName, first: int, stop: int) -> Iterator[tuple[str, str]]:
        label, group = series
        absent = sorted(set(range(max(self.partitions, default=0))) - set(self.partitions))
        if absent:
            yield (
                "some-partitions",
                f"no state counts the partitions {listing([*map(str, absent)])}",
            )
        for shard in self._shards:
            if self.pane and shard.open_from < stop:
                since = self._edge(max(shard.open_from, first))
                yield "still-open", f"{shard.path} may count more for the windows from {since} on"
            if first < shard.kept_since(group):
                yield "partly-dropped", f"{shard.path} has dropped the start of this range"
            if any(start < stop and first < end for start, end in shard.gaps(label)):
                yield "not-counted", f"{shard.path} did not count {label!r} for all of this range"
            left_out = shard.totals["late"] + shard.totals["ungrouped"] * (group is not None)
            if left_out:
                kind = "came late" + " or fit no group" * (group is not None)
                yield "left-out", f"in the life of {shard.path}, {left_out:,} events {kind}"

    def _check_names(self, label: str, group: str | None) -> None:
        if label not in self.labels and not any(shard.gaps(label) for shard in self._shards):
            raise InputError(no_such_field(label, self.labels))
        if group is None:
            return
        if not self._shards[0].counted["--by"]:
            raise InputError("this watch has no --by, so it has no groups")
        if not any(s.extent((label, group), BEFORE_ALL, AFTER_ALL) for s in self._shards):
            names = sorted({name for shard in self._shards for name in shard.groups(label)})
            guess = f" (did you mean {close!r}?)" if (close := nearest(group, names)) else ""
            raise InputError(
                f"there is no group {group!r}{guess}. The groups are: {listing(names)}"
            )

    def _empty(self, memory: str) -> Sketch:
        return Sketch(memory, 0, self._shards[0].counted["--hash-seed"])

    def _edge(self, pane: int) -> str | int | None:
        if self.pane is None:
            return None
        return iso(pane * self.pane.size / SECOND) if self.pane.timed else pane * self.pane.size


def _sketches(parts: Iterator[tuple[bytes, int]], answer: Answer) -> Iterator[bytes]:
    for sketch, malformed in parts:
        answer.malformed += malformed
        yield sketch


def _refuse_mismatch(one: Shard, other: Shard) -> None:
    both, shares = f"{one.path} and {other.path}", []
    identities = [json.loads(json.dumps(shard.counted)) for shard in (one, other)]
    for identity in identities:
        shares.append(identity[SOURCE].pop("partitions", None))
        identity["--field"] = sorted(labels_of(identity))
    for change in differences(*identities):
        differs = change.replace(" was ", " is ", 1).replace(" and is now ", " in one and ", 1)
        raise InputError(f"{both} count different things: {differs} in the other")
    for name in one.topic_ids.keys() & other.topic_ids.keys():
        if one.topic_ids[name] != other.topic_ids[name]:
            raise InputError(f"{both} count different topics that are both named {name!r}")
    if None in shares:
        raise InputError(f"{both} overlap: to be added up, each needs its own --partitions")
    if common := sorted(set(shares[0]) & set(shares[1])):
        raise InputError(
            f"{both} overlap: both count the partitions {listing([*map(str, common)])}"
        )
