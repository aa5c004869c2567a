"""Asks the cluster for its topics and end offsets, on threads, so that reading never blocks."""

from __future__ import annotations

import threading
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, wait
from dataclasses import dataclass

from streamamp_connectors._records.errors import InputError
from streamamp_connectors.kafka._address import Address
from streamamp_connectors.kafka._chunk import Partition
from streamamp_connectors.kafka._client import (
    CONNECT_SECONDS,
    END,
    FIRST,
    Client,
    Cluster,
    Topic,
    in_background,
)
from streamamp_connectors.kafka._faults import Unavailable, is_final, unreachable

#: The pause between surveys while no messages wait for one, and while some do.
IDLE_SECONDS, BUSY_SECONDS = 0.4, 0.1
RETRY_SECONDS = 0.5
#: A survey goes on without a broker that takes longer. Its answer joins a later one.
_SLOW_SECONDS = 0.3
_GRACE_SECONDS = 4.0


@dataclass(frozen=True)
class Extent:
    """A partition as its leader saw it, at some time after `began` on the monotonic clock."""

    began: float
    #: Committed messages end here. An open transaction keeps it below `high`.
    stable: int
    high: int
    #: The leader's epoch, where the broker has such a thing.
    epoch: int | None
    #: The first offset at or after each of the surveyor's `times`. It is at most `stable`.
    at: Mapping[int, int]


@dataclass(frozen=True)
class Survey:
    began: float
    #: Topics that do not exist are left out.
    topics: Mapping[str, Topic]
    partitions: Sequence[Partition]
    #: The last answer for each partition, which may be older than the survey.
    extents: Mapping[Partition, Extent]
    #: Why each of these partitions cannot be reached.
    offline: Mapping[Partition, str]
    #: How long a survey takes, so that a distant cluster's answers do not always count as old.
    seconds: float

    def answers(self, since: float) -> dict[Partition, Extent] | None:
        """The reachable partitions' extents, once every one is newer than `since`."""
        found = {
            each: self.extents.get(each) for each in self.partitions if each not in self.offline
        }
        fresh = {each: seen for each, seen in found.items() if seen and seen.began > since}
        return fresh if self.began > since and len(fresh) == len(found) else None


class Surveyor:
    """`latest` is the newest survey. `failure` is why there is no newer one, if a try failed."""

    def __init__(
        self,
        client: Client,
        address: Address,
        partitions: Sequence[int] | None = None,
        times: Sequence[int] = (),
    ) -> None:
        self._client, self._address, self._partitions = client, address, partitions
        #: FIRST, or times in epoch ms, to look up besides the ends.
        self.times = times
        self.latest: Survey | None = None
        self.failure: Exception | None = None
        self._asks: dict[int, tuple[list[Partition], Future[dict[Partition, Extent]]]] = {}
        self._extents: dict[Partition, Extent] = {}
        self._offline: dict[Partition, str] = {}
        self._spent = 0.0
        self._wanted, self._answered, self._closed = (threading.Event() for _ in range(3))
        self._urgent = threading.Event()
        self._thread = threading.Thread(target=self._run, name="kafka-surveyor", daemon=True)
        self._thread.start()

    def first(self) -> Survey:
        """The first survey, which must come soon and find every topic and partition."""
        brokers = self._address.brokers
        deadline = time.monotonic() + CONNECT_SECONDS
        while (survey := self.latest) is None or not _is_usable(survey):
            failure = self.failure
            if failure and is_final(failure):
                raise failure
            # A try that is under way gets a little longer, because it may yet name the cause.
            if time.monotonic() > deadline + (0 if failure else _GRACE_SECONDS):
                if survey is not None:
                    break
                raise failure or unreachable(brokers)
            self.wait(0.1)
        for name in self._address.topics:
            if name not in survey.topics:
                raise InputError(f"Kafka at {brokers} has no topic {name!r}")
            count = len(survey.topics[name].leaders)
            if self._partitions and self._partitions[-1] >= count:
                raise InputError(
                    f"the topic {name!r} has no partition {self._partitions[-1]}: "
                    f"its partitions are 0 to {count - 1}"
                )
        if not survey.extents and survey.offline:
            raise InputError(f"Kafka at {brokers} answers, but {describe_offline(survey.offline)}")
        return survey

    def hurry(self, *, urgent: bool = False) -> None:
        """Ask for a survey soon, or without even the usual pause."""
        if urgent:
            self._urgent.set()
        self._wanted.set()

    def wait(self, seconds: float) -> None:
        """Return when a survey has ended, well or badly, or the time is up."""
        self.hurry()
        self._answered.wait(seconds)
        self._answered.clear()

    def close(self) -> None:
        self._closed.set()
        self.hurry(urgent=True)
        self._thread.join(0.5)  # if it is stuck on a dead broker, it ends when that call does

    def _run(self) -> None:
        cluster = None
        while not self._closed.is_set():
            self._wanted.clear()
            self._urgent.clear()
            try:
                cluster = cluster or self._client.cluster()
                self.latest, self.failure = self._survey(cluster), None
            except Exception as error:
                self.failure = error
            self._answered.set()
            if self.failure is None:
                self._urgent.wait(min(max(BUSY_SECONDS, 2 * self._spent), RETRY_SECONDS))
                self._wanted.wait(IDLE_SECONDS)
                continue
            self._asks.clear()
            if cluster is not None:
                cluster.close()
                cluster = None
            if is_final(self.failure):
                return
            self._closed.wait(RETRY_SECONDS)
        if cluster is not None:
            cluster.close()

    def _survey(self, cluster: Cluster) -> Survey:
        """Each leader is asked on its own, so that a dead one holds up only its partitions."""
        began = time.monotonic()
        topics = cluster.topics(self._address.topics)
        leaders = {
            Partition(name, number): topic.leaders[number]
            for name, topic in topics.items()
            for number in self._partitions or range(len(topic.leaders))
            if number < len(topic.leaders)
        }
        led: dict[int, list[Partition]] = defaultdict(list)
        for partition, leader in leaders.items():
            if leader is None:
                self._offline[partition] = "no broker leads it"
            elif leader not in self._asks:
                led[leader].append(partition)
        awaited = []
        for leader, partitions in led.items():
            answer = in_background(_measure, cluster, leader, partitions, self.times, began)
            self._asks[leader] = partitions, answer
            if not all(each in self._offline for each in partitions):
                awaited.append(answer)
        wait(awaited, _SLOW_SECONDS)
        self._collect()
        # The lesser of two, since a process that was stopped makes one look slow.
        before, self._spent = self._spent, time.monotonic() - began
        offline = {each: why for each, why in self._offline.items() if each in leaders}
        extents = {each: seen for each, seen in self._extents.items() if each in leaders}
        return Survey(began, topics, list(leaders), extents, offline, min(before, self._spent))

    def _collect(self) -> None:
        for leader, (partitions, answer) in list(self._asks.items()):
            if not answer.done():
                continue
            del self._asks[leader]
            try:
                extents, cause = answer.result(), "is not serving it"
            except Unavailable as error:
                extents, cause = {}, f"cannot be reached: {error.cause or error}"
            for partition in partitions:
                if partition not in extents:
                    self._offline[partition] = f"its broker, number {leader}, {cause}"
                elif (old := self._extents.get(partition)) is None or (
                    old.began <= extents[partition].began
                ):
                    self._extents[partition] = extents[partition]
                    self._offline.pop(partition, None)


def describe_offline(offline: Mapping[Partition, str]) -> str:
    first, more = min(offline), len(offline) - 1
    return f"the partition {first} is offline ({offline[first]})" + f", and {more:,} more" * (
        more > 0
    )


def _is_usable(survey: Survey) -> bool:
    """A topic that has just been made has no leaders for a moment."""
    return not survey.partitions or bool(survey.answers(0))


def _measure(
    cluster: Cluster, leader: int, partitions: list[Partition], times: Sequence[int], began: float
) -> dict[Partition, Extent]:
    # In this order, a stable end below the high one always means an open transaction.
    highs = cluster.offsets(leader, partitions, END, committed=False)
    stables = cluster.offsets(leader, partitions, END)
    found = {when: cluster.offsets(leader, partitions, when) for when in times}
    extents = {}
    for each in set(highs).intersection(stables, *found.values()):
        at = {when: offsets[each].offset for when, offsets in found.items()}
        stable = max(stables[each].offset, at.get(FIRST, 0))
        at = {when: offset if 0 <= offset < stable else stable for when, offset in at.items()}
        high, epoch = highs[each]
        extents[each] = Extent(began, stable, max(high, stable), epoch, at)
    return extents
