"""Read events from Kafka topics, and publish reports to one."""

from streamamp_connectors.kafka._sink import KafkaSink
from streamamp_connectors.kafka._sketch import sketch
from streamamp_connectors.kafka._source import KafkaSource

__all__ = ["KafkaSink", "KafkaSource", "sketch"]
