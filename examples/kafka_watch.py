"""Start a local Kafka broker, produce page views, and watch them, minute by minute.

    python examples/kafka_watch.py

The views carry ten minutes of timestamps. In the eighth minute one visitor floods the site.
It needs Java 17 or later, and Maven the first time.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from kafka import KafkaProducer
from local_kafka import LocalKafka, Unavailable

from streamamp_connectors.kafka import KafkaSource
from streamamp_connectors.watch import Report, Watch

VIEWS_A_MINUTE = 3000
FLOOD_MINUTE = 7
VISITORS = 20_000


def produce(address: str, start: int, minutes: range) -> None:
    weights = 1 / np.arange(1, VISITORS + 1) ** 0.8
    with KafkaProducer(bootstrap_servers=address, linger_ms=20) as producer:
        for minute in minutes:
            random = np.random.default_rng(minute)
            visitors = random.choice(VISITORS, VIEWS_A_MINUTE, p=weights / weights.sum())
            if minute == FLOOD_MINUTE:
                visitors[::2] = VISITORS
            for index, visitor in enumerate(visitors):
                producer.send(
                    "views",
                    json.dumps({"user": f"visitor-{visitor}"}).encode(),
                    timestamp_ms=(start + 60 * minute) * 1000 + 60_000 * index // VIEWS_A_MINUTE,
                )


def show(report: Report) -> None:
    if report["closed"]:
        entropy = report["estimates"]["entropy"]
        print(
            f"{str(report['window_start'])[11:16]}  {report['events']:,} views  "
            f"entropy {entropy['value']:.2f}  (plain counting says {entropy['plugin']:.2f})"
        )
        for alert in report["alerts"]:
            print(f"       ALERT: {alert['message']}")


def watch(url: str, state: Path) -> None:
    """As `streamamp watch URL --field user --window 1m --state STATE --until-end`."""
    Watch(field="user", window="1m", state=state, sinks=[show]).run(
        KafkaSource(url, until_end=True)
    )


def main() -> None:
    print("Starting Apache Kafka...", flush=True)
    with LocalKafka() as broker, tempfile.TemporaryDirectory() as folder:
        url, state = broker.create_topic("views", partitions=3), Path(folder, "state.db")
        start = int(time.time()) // 60 * 60 - 600
        produce(broker.address, start, range(5))
        print(f"Watching {url}")
        watch(url, state)
        produce(broker.address, start, range(5, 10))
        print("Starting again from the state file, which holds the offsets and the open window")
        watch(url, state)


if __name__ == "__main__":
    try:
        main()
    except Unavailable as error:
        sys.exit(str(error))
