"""What the source tells the engine of each partition, and how it pauses them."""

import time
from collections import Counter

import pyarrow as pa
import pytest

from kafka_helpers import PATIENCE, Cluster, Reading, events, produce, read_all, some_users
from streamamp_connectors._records.errors import InputError
from streamamp_connectors.kafka import _backlog, _surveyor
from streamamp_connectors.kafka._faults import Unavailable

pytestmark = pytest.mark.xdist_group("kafka")


def test_progress_is_right_after_every_batch_while_partitions_take_turns(cluster):
    topic = cluster.topic()
    users = cluster.send_users(topic, 3000, partitions=[0, 1, 2], batch_num_messages=100)
    names = [f"{topic}/{number}" for number in range(4)]
    left = Counter(dict.fromkeys(names[:3], 1000))
    options = cluster.options | {"max.partition.fetch.bytes": 4000}
    counted, deadline = [], time.monotonic() + PATIENCE
    with Reading(cluster.source(topic, options=options)) as reading:
        source, paused = reading.source, frozenset()
        while (batch := source.read(0.05)) is not None:
            assert batch.partition not in paused and time.monotonic() < deadline
            if batch.rows:
                counted += batch.columns["user"].to_pylist()
                left[batch.partition] -= batch.rows
            progress = source.progress()
            assert (progress.partitions, progress.finite) == (set(names), True)
            assert progress.behind == set(+left) == progress.partitions - progress.ended
            assert (progress.lag, progress.total) == (left.total(), 3000)
            assert not progress.offline
            paused = frozenset(name for name in left if left[name] < max(left.values()))
            source.pause(paused)
    assert Counter(counted) == Counter(users)


def test_paused_partitions_wait_in_bounded_memory_and_starve_no_other(real, monkeypatch):
    monkeypatch.setattr(_backlog, "HOLD_BYTES", 400_000)
    topic = real.topic(3)
    values = [b"%07d" % number + b"x" * 1000 for number in range(12_000)]
    messages = [{"value": value, "partition": n % 3} for n, value in enumerate(values)]
    real.send(topic, messages, batch_num_messages=20)
    options = {"max.partition.fetch.bytes": 50_000}
    if real.client == "confluent":
        options["queued.max.messages.kbytes"] = 200
    paused = frozenset({f"{topic}/0", f"{topic}/1"})
    before = pa.total_allocated_bytes()
    with Reading(real.source(topic, options=options), ["@value"]) as reading:
        reading.source.pause(paused)
        reading.up_to(4000)
        assert reading.source.read(0.3).rows == 0
        assert reading.columns["@value"] == [value.decode() for value in values[2::3]]
        assert 0 < pa.total_allocated_bytes() - before < 4_000_000  # of 8 million that wait
        progress = reading.source.progress()
        assert (progress.behind, progress.lag) == (paused, 8000)
        reading.source.pause(frozenset())
        assert sorted(reading.until().columns["@value"]) == [value.decode() for value in values]


def test_an_open_transaction_is_unsure_and_counts_as_lag(real):
    topic = real.topic(2)
    producer = real.producer(transactional_id=topic)
    producer.init_transactions(PATIENCE)
    producer.begin_transaction()
    with Reading(real.source(topic, until_end=False)) as reading:
        progress = reading.source.progress
        produce(producer, topic, events(some_users(50), [1]))
        reading.until(lambda: (progress().unsure, progress().lag) == ({f"{topic}/1"}, 50))
        assert not (progress().behind or progress().offline or progress().finite or reading.rows)
        producer.commit_transaction(PATIENCE)
        reading.until(lambda: not (progress().unsure or progress().behind))
        assert (reading.rows, progress().lag) == (50, 0)


def test_a_slow_survey_is_unsure_and_not_offline(mock, monkeypatch):
    topic, measure = mock.topic(), _surveyor._measure
    with Reading(mock.source(topic, until_end=False)) as reading:
        progress = reading.source.progress
        reading.until(lambda: not progress().unsure)
        with monkeypatch.context() as patch:
            patch.setattr(_surveyor, "_measure", lambda *a: (time.sleep(1.2), measure(*a))[1])
            reading.until(lambda: progress().unsure == progress().partitions)
            assert not progress().offline
        reading.until(lambda: not progress().unsure)


def test_a_position_from_a_later_leader_than_the_log_has_had(real):
    topic = real.topic(1)
    real.send_users(topic, 10, partitions=[0])
    position = read_all(real.source(topic)).position
    position["topics"][topic]["epochs"]["0"] += 5
    with pytest.raises(ValueError, match="restored from a backup"):
        read_all(real.source(topic), position=position)
    accepted = read_all(real.source(topic, accept_loss=True), position=position)
    assert read_all(real.source(topic), position=accepted.position).rows == accepted.rows == 0


def test_an_offline_partition_has_a_reason_when_the_login_is_what_failed(mock_address, monkeypatch):
    def refuse(*_):
        raise Unavailable("the OAuth token endpoint failed (HTTP 503)")

    cluster = Cluster(mock_address, "confluent")
    topic = cluster.topic()
    cluster.send_users(topic, 10)
    monkeypatch.setattr(_surveyor, "_measure", refuse)
    monkeypatch.setattr(_surveyor, "CONNECT_SECONDS", 3)
    with pytest.raises(InputError, match="cannot be reached: the OAuth token endpoint failed"):
        read_all(cluster.source(topic))
