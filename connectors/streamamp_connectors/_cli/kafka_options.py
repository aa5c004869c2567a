"""The flags for reading from Kafka and publishing to it."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from streamamp_connectors._records.errors import InputError
from streamamp_connectors._sources.opening import is_topic

if TYPE_CHECKING:
    from streamamp_connectors._engine.report import Sink

MAX_PARTITION = 1_000_000


def add_kafka_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "Kafka",
        "For kafka://HOST:PORT[,HOST:PORT...]/TOPIC[,TOPIC...]. A field is a path in the\n"
        "message's value, or @key, @key.PATH, @value, @header.NAME, @topic or @partition.",
    )
    group.add_argument(
        "--from",
        dest="start",
        default="earliest",
        metavar="WHERE",
        help="where to start when there is no saved state: earliest (default), latest, "
        "an ISO 8601 time, or a time ago such as 2h",
    )
    group.add_argument(
        "--to",
        dest="end",
        metavar="TIME",
        help="stop at this time or time ago, or at the present end if that comes first",
    )
    group.add_argument(
        "--partitions", type=_partitions, metavar="LIST", help="read only these, such as 0,4-7"
    )
    group.add_argument(
        "--group", metavar="NAME", help="also commit offsets to this group, for lag tools"
    )
    group.add_argument(
        "--accept-loss",
        action="store_true",
        help="go on when unread messages were deleted, or the topic was made again",
    )
    group.add_argument(
        "--schema-registry", metavar="URL", help="registry for the Confluent wire format"
    )
    group.add_argument(
        "--schema",
        metavar="FILE",
        help="the values' Avro or JSON schema, or Protobuf descriptors as FILE[:MESSAGE]",
    )
    group.add_argument(
        "--decoder", metavar="MODULE:FUNCTION", help="your function from a value's bytes to a dict"
    )
    group.add_argument(
        "--client",
        choices=["kafka-python", "confluent"],
        default="kafka-python",
        help="client library (default: kafka-python); confluent is faster, and an extra",
    )
    group.add_argument(
        "--kafka-option",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a client setting; ${VAR} in VALUE is read from the environment (repeatable)",
    )
    group.add_argument("--kafka-config", metavar="FILE", help="client settings, NAME=VALUE a line")


def refuse_kafka_flags(args: argparse.Namespace) -> None:
    """Where no topic is read, these flags would silently do nothing."""
    flags = ("group", "partitions", "accept_loss", "schema_registry", "schema", "decoder")
    given = [name.replace("_", "-") for name in flags if getattr(args, name)]
    given += ["from"] * (args.start != "earliest") + ["to"] * (args.end is not None)
    if given:
        hint = "; to report on each value of a field, use --by" * (given[0] == "group")
        raise InputError(f"--{given[0]} is only for a kafka:// source{hint}")


def kafka_arguments(args: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `KafkaSource` that the flags give."""
    same = ("start", "partitions", "group", "accept_loss", "schema_registry", "schema", "decoder")
    given = {name: getattr(args, name) for name in (*same, "end", "client")}
    given["last"] = getattr(args, "limit", None) or None
    return given | {"options": _options(args.kafka_option), "config": args.kafka_config}


def add_output_arguments(parser: argparse.ArgumentParser) -> None:
    """Needs `add_kafka_arguments` on the same parser, for the client and its settings."""
    group = parser.add_argument_group("publishing")
    group.add_argument(
        "--output", metavar="URL", help="publish reports and alerts to kafka://HOST:PORT/TOPIC"
    )
    group.add_argument(
        "--output-config",
        metavar="FILE",
        help="client settings for --output, in place of --kafka-option and --kafka-config",
    )


def check_output(args: argparse.Namespace) -> None:
    if args.output is None:
        if args.output_config is not None:
            raise InputError("--output-config needs --output")
    elif _reads_its_own_output(args.source, args.output):
        raise InputError("--output names a topic that is being read, so reports would be counted")


def make_output_sink(args: argparse.Namespace) -> Sink | None:
    check_output(args)
    if args.output is None:
        return None
    from streamamp_connectors.kafka import KafkaSink

    if args.output_config is not None:
        return KafkaSink(args.output, client=args.client, config=args.output_config)
    options = _options(args.kafka_option)
    return KafkaSink(args.output, client=args.client, options=options, config=args.kafka_config)


def _reads_its_own_output(source: str, output: str) -> bool:
    from streamamp_connectors.kafka._address import parse_address

    written = parse_address(output)
    if not is_topic(source):
        return False
    read = parse_address(source)
    shared_brokers = set(read.brokers.split(",")) & set(written.brokers.split(","))
    return bool(shared_brokers and set(read.topics) & set(written.topics))


def _options(pairs: list[str]) -> dict[str, str]:
    options = {}
    for number, pair in enumerate(pairs, 1):
        name, equals, value = pair.partition("=")
        if not equals or not name.strip():
            # The text is not quoted, because it may be a password.
            raise InputError(f"--kafka-option number {number} is not of the form NAME=VALUE")
        options[name.strip()] = value
    return options


def _partitions(text: str) -> list[int]:
    chosen: set[int] = set()
    for part in text.split(","):
        first, dash, last = (word.strip() for word in part.partition("-"))
        last = last if dash else first
        if not (first.isdecimal() and last.isdecimal() and int(first) <= int(last)):
            raise argparse.ArgumentTypeError(f"{text!r} is not a list such as 0,4-7")
        if int(last) > MAX_PARTITION:
            raise argparse.ArgumentTypeError(f"partition numbers stop at {MAX_PARTITION:,}")
        chosen.update(range(int(first), int(last) + 1))
    return sorted(chosen)
