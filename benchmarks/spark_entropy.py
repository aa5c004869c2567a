"""Entropy on Spark: a sketch against the exact `groupBy().count()`, and the rate of a stream.

    python benchmarks/spark_entropy.py [--rows 100000000] [--events 4000000]

Two executor processes of one core each. Rows are generated inside both jobs, in 8 partitions, with
one distinct item for every ten rows. Both sides are warmed up first, and timed to the final number.
The stream is JSON from Apache Kafka on the same machine, in windows of a minute and 100 groups.
"""

from __future__ import annotations

import argparse
import math
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

import streamamp as sa
from streamamp_connectors import spark as streamamp_spark

sys.path.insert(0, str(Path(__file__).parent.parent / "examples"))
from local_kafka import LocalKafka
from local_spark import EXECUTORS, local_spark

TARGET = 3
PARTITIONS = 8
GROUPS = 100
#: The peer's hash table of 10 million items fits in this, so it does not spill.
EXECUTOR_MIB = 3072


def item(kind: str, distinct: int) -> Column:
    """The first rows hold each item once, and the rest are drawn at random."""
    drawn = F.pmod(F.xxhash64("id"), F.lit(distinct))
    number = F.when(F.col("id") < distinct, F.col("id")).otherwise(drawn)
    return (number if kind == "integer" else F.concat(F.lit("user-"), number)).alias("item")


def table(spark: SparkSession, kind: str, rows: int) -> DataFrame:
    return spark.range(0, rows, 1, PARTITIONS).select(item(kind, rows // 10))


def exact_entropy(frame: DataFrame) -> float:
    count = F.col("count")
    totals = frame.groupBy("item").count().agg(F.sum(count), F.sum(count * F.log(count)))
    events, weighted = totals.collect()[0]
    return math.log(events) - weighted / events


def sketched_entropy(frame: DataFrame) -> float:
    """The whole estimate is timed. Its plug-in part is the number that the peer computes."""
    return streamamp_spark.sketch(frame, "item").snapshot().estimate(sa.Entropy()).plugin


def shuffled_bytes(spark: SparkSession) -> int:
    context = spark.sparkContext._jsc.sc()
    context.listenerBus().waitUntilEmpty()
    executors = context.statusStore().executorList(False)
    return sum(executors.apply(place).totalShuffleWrite() for place in range(executors.size()))


def measure(job: Callable[[DataFrame], float], frame: DataFrame) -> tuple[float, float, float]:
    """Seconds, shuffled megabytes and the result."""
    before, start = shuffled_bytes(frame.sparkSession), time.perf_counter()
    result = job(frame)
    seconds = time.perf_counter() - start
    return seconds, (shuffled_bytes(frame.sparkSession) - before) / 1e6, result


def compare_batch(spark: SparkSession, rows: int) -> None:
    print(f"{rows:,} rows, {rows // 10:,} distinct, {EXECUTORS} executors of one core\n")
    print(
        "| Items | Sketch, s | Exact, s | Ratio | Target | Sketch shuffle, MB | Exact shuffle, MB "
        "| Sketch's plug-in, nats | Exact, nats | Rows a second a core |\n" + "|---" * 10 + "|"
    )
    for kind in ("integer", "text"):
        for job in (sketched_entropy, exact_entropy):
            job(table(spark, kind, rows // 100))
        ours, our_bytes, our_value = measure(sketched_entropy, table(spark, kind, rows))
        peer, peer_bytes, peer_value = measure(exact_entropy, table(spark, kind, rows))
        print(
            f"| {kind} | {ours:.1f} | {peer:.1f} | {peer / ours:.1f}× | {TARGET}× "
            f"| {our_bytes:,.0f} | {peer_bytes:,.0f} | {our_value:.4f} | {peer_value:.4f} "
            f"| {rows / ours / EXECUTORS:,.0f} |",
            flush=True,
        )


def stream_seconds(spark: SparkSession, address: str, sizes: list[int]) -> list[float]:
    """How long a micro-batch of each size takes, from reading Kafka to the stored reports."""
    kafka = {"kafka.bootstrap.servers": address}
    records = spark.readStream.format("kafka").options(**kafka, subscribe="clicks")
    fields = F.from_json(F.col("value").cast("string"), "item string, shop int")
    clicks = records.option("startingOffsets", "earliest").load().select(fields.alias("click"))
    minute = F.lit(60)  # one open window, so that every micro-batch makes the same reports
    reports = streamamp_spark.watch(
        clicks, "click.item", by="click.shop", window="1m", time_field=minute
    )
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        writer = reports.writeStream.foreachBatch(streamamp_spark.StateWriter(f"{folder}/state.db"))
        writer = writer.option("checkpointLocation", f"{folder}/checkpoint")
        for size in sizes:
            click = F.struct(item("text", size // 10), (F.col("id") % GROUPS).alias("shop"))
            messages = spark.range(size).select(F.to_json(click).alias("value"))
            messages.write.format("kafka").options(**kafka, topic="clicks").save()
            query = writer.trigger(availableNow=True).start()
            query.awaitTermination()
            (batch,) = (progress for progress in query.recentProgress if progress.numInputRows)
            assert batch.numInputRows == size
            seconds.append(batch.durationMs["triggerExecution"] / 1000)
    return seconds


def merge_cost() -> tuple[float, int]:
    """Seconds to load and merge one task's full sketch of a stream, and its stored size."""
    total, part = sa.Sketch("4MiB"), sa.Sketch("4MiB")
    part.update_many(np.arange(5_000_000))
    stored, start = part.to_bytes(), time.perf_counter()
    for _ in range(20):
        total.merge(sa.Sketch.from_bytes(stored))
    return (time.perf_counter() - start) / 20, len(stored)


def measure_stream(spark: SparkSession, events: int) -> None:
    small = events // 10
    with LocalKafka() as broker:
        broker.create_topic("clicks", partitions=EXECUTORS)
        _, short, long = stream_seconds(spark, broker.address, [small, small, events])
    merge_seconds, stored = merge_cost()
    print(f"\n| Stream from Kafka, {GROUPS} groups | Measured |\n|---|---|")
    print(f"| A micro-batch of {small:,} events, s | {short:.1f} |")
    print(f"| A micro-batch of {events:,} events, s | {long:.1f} |")
    print(f"| Events a second a core, in the larger | {events / long / EXECUTORS:,.0f} |")
    extra = (events - small) / (long - short) / EXECUTORS
    print(f"| Events a second a core, without a micro-batch's fixed cost | {extra:,.0f} |")
    print(f"| Merging one task's full 4MiB sketch, s | {merge_seconds:.4f} |")
    print(f"| That sketch as shuffled, MB | {stored / 1e6:.1f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=100_000_000, help="0 leaves the table out")
    parser.add_argument("--events", type=int, default=4_000_000, help="0 leaves the stream out")
    options = parser.parse_args()
    with local_spark(kafka=options.events > 0, executor_mib=EXECUTOR_MIB) as spark:
        if options.rows:
            spark.conf.set("spark.sql.shuffle.partitions", str(PARTITIONS))
            compare_batch(spark, options.rows)
        if options.events:
            spark.conf.set("spark.sql.shuffle.partitions", str(EXECUTORS))
            measure_stream(spark, options.events)


if __name__ == "__main__":
    main()
