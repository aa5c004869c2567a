"""Sketch a table on two Spark executors: as a whole, by group, and from stored sketches.

    python examples/spark_flights.py

It needs Java 17 or later, and `pip install ".[spark]"`.
"""

import sys
from pathlib import Path

from local_spark import Unavailable, local_spark
from pyspark.sql import SparkSession

import streamamp as sa
from streamamp_connectors import spark as streamamp_spark


def main(spark: SparkSession) -> None:
    flights = spark.read.csv(str(Path(__file__).with_name("flights.csv")), header=True)

    planes = streamamp_spark.sketch(flights, "tailnum").snapshot()
    fleet = planes.estimate(sa.SupportSize()).value
    print(f"{planes.events:,} flights by {planes.distinct_seen:,} planes, of about {fleet:,.0f}")

    # Stored sketches are a binary column, so any table can keep them and later jobs can merge them.
    stored = streamamp_spark.sketch_groups(flights, "tailnum", by=["origin", "carrier"])
    airports = streamamp_spark.estimate(streamamp_spark.merge_groups(stored, by="origin"))
    airports.selectExpr(
        "origin",
        "events as flights",
        "distinct_seen as planes_seen",
        "int(estimates.support.value) as planes",
        "round(estimates.entropy.value, 2) as entropy",
    ).orderBy("origin").show()


if __name__ == "__main__":
    try:
        with local_spark() as session:
            main(session)
    except Unavailable as error:
        sys.exit(str(error))
