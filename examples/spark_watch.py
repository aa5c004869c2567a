"""Watch a Kafka topic with Structured Streaming, through a stop and a restart.

    python examples/spark_watch.py

It starts its own broker and executors, and leaves a state file for `streamamp serve`.
It needs Java 17 or later, Maven the first time, and `pip install ".[spark]"`.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import local_kafka
import local_spark
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from streamamp_connectors import spark as streamamp_spark

VIEWS_A_MINUTE = 6000


def produce(spark: SparkSession, address: str, start: int, minutes: range) -> None:
    """Views of two sites. From the fifth minute, one visitor makes half of the shop's."""
    views = spark.range(minutes.start * VIEWS_A_MINUTE, minutes.stop * VIEWS_A_MINUTE)
    flood = (F.col("id") >= 4 * VIEWS_A_MINUTE) & (F.col("id") % 4 == 0)
    user = F.when(flood, -1).otherwise(F.floor(20_000 * F.rand(minutes.start) ** 3))
    site = F.when(F.col("id") % 2 == 0, "shop").otherwise("blog")
    seconds = start + F.col("id") * 60 / VIEWS_A_MINUTE
    view = F.struct(user.alias("user"), site.alias("site"), seconds.alias("time"))
    writer = views.select(F.to_json(view).alias("value")).write.format("kafka")
    writer.option("kafka.bootstrap.servers", address).option("topic", "views").save()


def watch(spark: SparkSession, address: str, folder: Path) -> None:
    """Count what the topic holds beyond the checkpoint, then stop."""
    options = {"kafka.bootstrap.servers": address, "startingOffsets": "earliest"}
    topic = spark.readStream.format("kafka").options(**options, subscribe="views").load()
    view = F.from_json(F.col("value").cast("string"), "user long, site string, time double")
    views = topic.select(view.alias("view")).select("view.*")
    reports = streamamp_spark.watch(views, "user", by="site", window="1m", time_field="time")
    store = streamamp_spark.StateWriter(folder / "state.db")

    def store_and_show(batch: DataFrame, batch_id: int) -> None:
        store(batch.persist(), batch_id)
        for row in batch.where("closed and group = 'shop'").orderBy("window_start").collect():
            report = json.loads(row.report)
            entropy = report["estimates"]["entropy"]["value"]
            print(f"{row.window_start}  shop  {report['events']:,} views  entropy {entropy:.2f}")
        batch.unpersist()

    writer = reports.writeStream.foreachBatch(store_and_show).trigger(availableNow=True)
    writer.option("checkpointLocation", str(folder / "checkpoint")).start().awaitTermination()


def main() -> None:
    print("Starting Apache Kafka and Spark...", flush=True)
    with local_kafka.LocalKafka() as broker, local_spark.local_spark(kafka=True) as spark:
        folder = Path(tempfile.mkdtemp(prefix="spark-watch-"))
        broker.create_topic("views", partitions=2)
        start = int(time.time()) // 60 * 60 - 600
        produce(spark, broker.address, start, range(3))
        watch(spark, broker.address, folder)
        produce(spark, broker.address, start, range(3, 7))
        print("Starting again from Spark's checkpoint, which holds the offsets and the open window")
        watch(spark, broker.address, folder)
    print(f"To see the dashboard: streamamp serve {folder / 'state.db'}")


if __name__ == "__main__":
    try:
        main()
    except (local_kafka.Unavailable, local_spark.Unavailable) as error:
        sys.exit(str(error))
