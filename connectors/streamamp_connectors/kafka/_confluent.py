"""confluent-kafka (librdkafka) behind the client interface."""

from __future__ import annotations

import contextlib
import re
import time
import uuid
from collections.abc import Callable, Mapping, Sequence, Set
from concurrent.futures import wait
from functools import partial
from operator import attrgetter
from typing import Any, cast

import confluent_kafka as library
from confluent_kafka import KafkaError, KafkaException, Message, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec  # type: ignore[attr-defined]

from streamamp_connectors.kafka import _client
from streamamp_connectors.kafka._chunk import Access, Chunk, Partition, Wanted
from streamamp_connectors.kafka._client import REQUEST_SECONDS, Listed, Topic
from streamamp_connectors.kafka._confluent_connection import FINAL, Connection, with_login
from streamamp_connectors.kafka._faults import Displaced, Unavailable
from streamamp_connectors.kafka._packing import run_end
from streamamp_connectors.kafka._settings import DELIVERY_MS, ClientSettings

_MESSAGE: Any = Message
_ACCESS = Access(*(getattr(Message, name) for name in Access._fields))
_WRITER_DEFAULTS = {
    "enable.idempotence": True,
    "partitioner": "murmur2_random",  # as Java and kafka-python, so a key keeps its partition
    "delivery.timeout.ms": DELIVERY_MS,
}
_DISPLACED = (KafkaError._AUTO_OFFSET_RESET, KafkaError._LOG_TRUNCATION)
_EPOCH_END = re.compile(r"broker end offset is (-?\d+)")
_BEYOND_ANY_LOG = 2**62
_POLL_MESSAGES, _POLL_BYTES = 60_000, 8 << 20
# So few message objects are still in the processor's cache when they are read.
_CONSUME_MESSAGES = 400
_SEND_MESSAGES = 20_000  # the producer's queue has a limit


class Library:
    def __init__(self, brokers: str, settings: ClientSettings) -> None:
        self._connection = partial(Connection, brokers, with_login(settings))

    def cluster(self) -> _Cluster:
        return _Cluster(self._connection())

    def reader(self, offsets: Mapping[Partition, int], wanted: Wanted) -> _Reader:
        return _Reader(self._connection(), offsets, wanted)

    def writer(self) -> _Writer:
        return _Writer(self._connection())

    def epoch_ends(self, epochs: Mapping[Partition, int]) -> dict[Partition, int]:
        # The library tells an epoch's end only when it finds a position that is past it.
        connection, deadline = self._connection(), time.monotonic() + _client.CONNECT_SECONDS
        ends: dict[Partition, int] = {}
        with connection.translated(), contextlib.closing(connection.consumer({})) as consumer:
            consumer.assign(
                [
                    TopicPartition(*each, _BEYOND_ANY_LOG, leader_epoch=epoch)
                    for each, epoch in epochs.items()
                ]
            )
            while len(ends) < len(epochs):
                event = consumer.poll(0.1)
                if event is not None and event.error().code() in _DISPLACED:
                    found = _EPOCH_END.search(event.error().str())
                    # Without the figure, as from a broker that keeps no epochs, nothing is known.
                    end = int(found[1]) if found else _BEYOND_ANY_LOG
                    ends[Partition(event.topic(), event.partition())] = end
                elif time.monotonic() > deadline:
                    raise connection.unreachable()
        return ends


class _Cluster:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._has_ids = False
        with connection.translated():
            self._admin: Any = AdminClient(connection.config({}))

    def topics(self, names: Sequence[str]) -> dict[str, Topic]:
        if not self._has_ids:
            listed = {name: self._metadata(name) for name in names}
            # Ids come from the controller. The mock cluster has none.
            self._has_ids = any(each.controller_id in each.brokers for each in listed.values())
            if not self._has_ids:
                found = {name: each.topics[name] for name, each in listed.items()}
                return {
                    name: Topic(
                        None, [_leader(each) for _, each in sorted(topic.partitions.items())]
                    )
                    for name, topic in found.items()
                    if not topic.error
                }
        refusals = self._connection.refusals.total()

        def find_another_controller() -> None:
            # Each answer names a broker to ask, at random. For a while it may be a dead one.
            try:
                self._admin.list_topics(names[0], timeout=0.5)
            except KafkaException:
                if self._connection.refusals.total() > refusals:
                    raise self._connection.unreachable() from None

        wanted = library.TopicCollection(list(names))
        futures = self._admin.describe_topics(wanted, request_timeout=REQUEST_SECONDS)
        self._await(futures, find_another_controller)
        return {
            name: Topic(
                _uuid(topic.topic_id),
                [_leader(each) for each in sorted(topic.partitions, key=attrgetter("id"))],
            )
            for name, future in futures.items()
            if (topic := self._result(future, absent=KafkaError.UNKNOWN_TOPIC_OR_PART))
        }

    def offsets(
        self, leader: int, partitions: Sequence[Partition], when: int, *, committed: bool = True
    ) -> dict[Partition, Listed]:
        specs, levels = cast(Any, OffsetSpec), library.IsolationLevel
        named = {_client.FIRST: specs.earliest(), _client.END: specs.latest()}
        spec = named[when] if when in named else specs.for_timestamp(when)
        refusals = self._connection.refusals[leader]

        def check_connection() -> None:
            if self._connection.refusals[leader] > refusals:
                raise self._connection.unreachable()

        futures = self._admin.list_offsets(
            {TopicPartition(*partition): spec for partition in partitions},
            isolation_level=levels.READ_COMMITTED if committed else levels.READ_UNCOMMITTED,
            request_timeout=REQUEST_SECONDS,
        )
        self._await(futures, check_connection)
        found = {}
        for asked, future in futures.items():
            with contextlib.suppress(Unavailable):
                answer = self._result(future)
                # A request that timed out gives an invalid offset, and no error.
                if answer.offset >= (0 if when in named else -1):
                    listed = Listed(answer.offset, answer.leader_epoch)
                    found[Partition(asked.topic, asked.partition)] = listed
        if not found:
            # The library may be holding on to an old leader.
            with contextlib.suppress(KafkaException):
                for topic in {partition.topic for partition in partitions}:
                    self._admin.list_topics(topic, timeout=0.5)
        return found

    def commit(self, group: str, offsets: Mapping[Partition, int]) -> None:
        wanted = [TopicPartition(*partition, offset) for partition, offset in offsets.items()]
        futures = self._admin.alter_consumer_group_offsets(
            [library.ConsumerGroupTopicPartitions(group, wanted)], request_timeout=REQUEST_SECONDS
        )
        for partition in self._result(futures[group]).topic_partitions:
            if partition.error:
                raise self._connection.explain(partition.error)

    def close(self) -> None:
        self._admin = None  # dropping the handle closes it

    def _metadata(self, topic: str) -> Any:
        deadline = time.monotonic() + _client.CONNECT_SECONDS
        seconds = 0.5  # short at first, to notice a refused login
        while (left := deadline - time.monotonic()) > 0:
            with contextlib.suppress(KafkaException):
                return self._admin.list_topics(topic, timeout=min(seconds, left))
            self._admin.poll(0)
            self._connection.raise_if_refused()
            seconds *= 2
        raise self._connection.unreachable()

    def _await(self, futures: Mapping[Any, Any], meanwhile: Callable[[], None]) -> None:
        while wait(futures.values(), 0.1).not_done:
            self._admin.poll(0)
            self._connection.raise_if_refused()
            meanwhile()

    def _result(self, future: Any, absent: int | None = None) -> Any:
        try:
            return future.result()
        except KafkaException as error:
            if error.args[0].code() == absent:
                return None
            raise self._connection.explain(error.args[0]) from None
        finally:
            self._admin.poll(0)  # or its queue of log lines would grow for ever


class _Reader:
    def __init__(
        self, connection: Connection, offsets: Mapping[Partition, int], wanted: Wanted
    ) -> None:
        self._connection, self._wanted = connection, wanted
        #: What sets a message apart from its neighbour.
        self._marks = [_MESSAGE.error, _MESSAGE.partition]
        self._marks += [_MESSAGE.topic] * (len({each.topic for each in offsets}) > 1)
        self._chunks: dict[tuple[str, int], Chunk] = {}
        with connection.translated():
            size = _client.fetch_bytes(len(offsets))
            self._consumer = connection.consumer({"max.partition.fetch.bytes": size})
            self._consumer.assign([TopicPartition(*each, at) for each, at in offsets.items()])

    def poll(self, timeout: float) -> list[Chunk]:
        self._nbytes = 0
        with self._connection.translated():
            for _ in range(_POLL_MESSAGES // _CONSUME_MESSAGES):
                taken = self._take(self._consumer.consume(_CONSUME_MESSAGES, timeout))
                if taken < _CONSUME_MESSAGES or self._nbytes > _POLL_BYTES:
                    break
                timeout = 0
        self._connection.raise_if_refused()
        chunks, self._chunks = self._chunks, {}
        return list(chunks.values())

    def pause(self, partitions: Set[Partition]) -> None:
        with self._connection.translated():
            self._consumer.pause([TopicPartition(*each) for each in partitions])

    def resume(self, partitions: Set[Partition]) -> None:
        with self._connection.translated():
            self._consumer.resume([TopicPartition(*each) for each in partitions])

    def close(self) -> None:
        with contextlib.suppress(KafkaException):
            self._consumer.close()

    def _take(self, messages: list[Any]) -> int:
        start = 0
        while start < len(messages):
            first, stop = messages[start], len(messages)
            if first.error():
                self._handle(first)
                stop = start + 1
            else:
                for mark in self._marks:
                    stop = run_end(messages, start, stop, mark)
                run = messages if stop - start == len(messages) else messages[start:stop]
                self._nbytes += self._chunk(first).add(run, _ACCESS, self._wanted)
            start = stop
        return len(messages)

    def _chunk(self, message: Any) -> Chunk:
        place: Any = message.topic(), message.partition()
        if place not in self._chunks:
            self._chunks[place] = Chunk(Partition(*place))
        return self._chunks[place]

    def _handle(self, event: Any) -> None:
        code = event.error().code()
        if code == KafkaError._PARTITION_EOF:
            # This passes any markers and aborted messages at the end.
            self._chunk(event).next_offset = event.offset()
        elif code in _DISPLACED:
            raise Displaced(event.error().str())
        elif code in FINAL - {KafkaError.GROUP_AUTHORIZATION_FAILED}:
            raise self._connection.explain(event.error())
        # The library recovers from the rest by itself.


class _Writer:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        with connection.translated():
            self._producer: Any = library.Producer(connection.config(_WRITER_DEFAULTS))

    def publish(self, topic: str, messages: Sequence[tuple[bytes, bytes]]) -> None:
        outcomes: list[Any] = []

        def note(error: Any, _: Any) -> None:
            outcomes.append(error)

        with self._connection.translated():
            for start in range(0, len(messages), _SEND_MESSAGES):
                for key, value in messages[start : start + _SEND_MESSAGES]:
                    self._producer.produce(topic, key=key, value=value, on_delivery=note)
                while self._producer.flush(0.5):
                    self._connection.raise_if_refused()
                if failure := next(filter(None, outcomes), None):
                    raise KafkaException(failure)

    def close(self) -> None:
        self._producer = None


def _leader(partition: Any) -> int | None:
    number = getattr(partition.leader, "id", partition.leader)
    return None if number is None or number < 0 else int(number)


def _uuid(topic_id: Any) -> str | None:
    """The id as kafka-python writes it, so that a state file works with either client."""
    high, low = topic_id.get_most_significant_bits(), topic_id.get_least_significant_bits()
    number = (high % 2**64) << 64 | low % 2**64
    return str(uuid.UUID(int=number)) if number else None
