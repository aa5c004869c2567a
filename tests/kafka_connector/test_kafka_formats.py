"""Avro, the wire format, custom decoders, URLs and settings. None of this needs Java."""

import datetime
import io
import json
import re
import sys
import uuid

import fastavro
import pytest

from kafka_helpers import Cluster, assert_counts, read_all
from kafka_registry import PASSWORD, filled, framed
from streamamp_connectors._cli.main import main
from streamamp_connectors._records.errors import InputError
from streamamp_connectors.kafka import KafkaSink, KafkaSource
from streamamp_connectors.kafka._address import Address, parse_address
from streamamp_connectors.kafka._settings import load_settings

pytestmark = pytest.mark.xdist_group("kafka")


def record(name, **fields):
    listed = [{"name": field, "type": kind} for field, kind in fields.items()]
    return {"type": "record", "name": name, "fields": listed}


PLACE = record("Place", city="string")
VIEW = record("View", user=["null", "long"])
VIEW_2 = record("View", user="string", place="Place", day={"type": "int", "logicalType": "date"})
ANSWERS = {
    "/schemas/ids/1": {"schema": json.dumps(VIEW)},
    "/schemas/ids/2": {
        "schema": json.dumps(VIEW_2),
        "references": [{"name": "Place", "subject": "a/place", "version": 1}],
    },
    "/subjects/a%2Fplace/versions/1": {"schema": json.dumps(PLACE)},
    "/schemas/ids/3": {"schemaType": "JSON", "schema": "{}"},
    "/schemas/ids/4": {"schemaType": "PROTOBUF", "schema": 'syntax = "proto3";'},
    "/schemas/ids/5": {"schema": '"string"'},
}


def avro(number, schema, value):
    named, stream = {}, io.BytesIO()
    fastavro.parse_schema(PLACE, named)
    fastavro.schemaless_writer(stream, fastavro.parse_schema(schema, named), value)
    return framed(number, stream.getvalue())


@pytest.fixture
def registry(registry):
    registry.answers |= ANSWERS
    return registry


def test_avro_and_json_schemas_from_a_registry(mock, registry):
    second = {"user": "ann", "place": {"city": "Oslo"}, "day": datetime.date(2026, 3, 1)}
    topic = filled(
        mock,
        framed(1, b"\x02\x0e"),  # by Avro's specification: the union's second branch, then 7
        avro(1, VIEW, {"user": None}),
        avro(2, VIEW_2, second),
        framed(3, b'{"user": 7}'),
        b'{"user": "plain"}',
        None,
        framed(99, b"\x02\x0e"),
        framed(99, b""),
        framed(1, b"\x02"),
        framed(1, b"\x02\x0e\x00"),
        b"\x01rubbish",
    )
    source = mock.source(topic, schema_registry=registry.url)
    reading = read_all(source, ["user", "place.city", "day"])
    assert reading.columns == {
        "user": ["7", None, "ann", "7", "plain", None],
        "place.city": [None, None, "Oslo", None, None, None],
        "day": [None, None, "2026-03-01", None, None, None],
    }
    assert reading.malformed == 5
    assert reading.problems[0] == f"{topic}/0, offset 6: the registry has no schema 99"
    assert len(registry.asked) == len(set(registry.asked)) == 6


def test_fields_of_keys_line_up_with_fields_of_values(mock, registry):
    pairs = [(1, b"1"), (None, b"2"), (3, b"{"), (4, b"4")]
    topic = filled(
        mock,
        *(
            {"key": avro(1, VIEW, {"user": key}) if key else b"?", "value": framed(3, value)}
            for key, value in pairs
        ),
    )
    reading = read_all(mock.source(topic, schema_registry=registry.url), ["@key.user", ""])
    assert reading.columns == {"@key.user": ["1", "4"], "": ["1", "4"]}
    assert reading.malformed == 2
    assert "offset 1: in its key" in reading.problems[0]


def test_a_registry_that_fails_stops_the_watch_and_loses_nothing(mock, registry, tmp_path):
    topic = filled(mock, *(avro(1, VIEW, {"user": n % 3}) for n in range(30)))
    state, registry.broken = tmp_path / "state.db", True
    with pytest.raises(InputError, match="cannot reach the schema registry") as error:
        mock.watch(topic, state, schema_registry=registry.url)
    assert PASSWORD not in str(error.value)
    registry.broken = False
    for url, message in [
        (registry.url + "/wrong", r"has no /schemas/ids/1 \(HTTP 404\)"),
        (registry.url.replace("me:", "you:"), r"refused the login \(HTTP 401\)"),
    ]:
        with pytest.raises(InputError, match=message):
            mock.watch(topic, state, schema_registry=url)
    report = mock.watch(topic, state, schema_registry=registry.url)
    assert_counts(report, [0, 1, 2] * 10)
    assert report["malformed"] == 0


def test_formats_that_a_registry_cannot_help_with(mock_address, registry):
    mock = Cluster(mock_address, "confluent")
    with pytest.raises(InputError, match="sends only as text: give --schema the descriptors"):
        read_all(mock.source(filled(mock, framed(4, b"")), schema_registry=registry.url))
    noise = filled(mock, *(framed(number, b"") for number in range(1000, 2000)))
    # The second is for a first fetch of only a few messages.
    with pytest.raises(
        InputError, match=r"are they in the Confluent wire|no message could be read"
    ):
        read_all(mock.source(noise, schema_registry=registry.url))
    assert len(registry.asked) < 500


def test_a_top_level_union_of_references_that_were_soft_deleted(mock, registry):
    references = [{"name": name, "subject": name, "version": 2} for name in ("Place", "View")]
    registry.answers |= {
        "/schemas/ids/6": {"schema": '["Place", "View"]', "references": references},
        "/subjects/Place/versions/2?deleted=true": {"schema": json.dumps(PLACE)},
        "/subjects/View/versions/2": {"schema": json.dumps(VIEW)},
        "/schemas/ids/7": {"schema": '"Gone"', "references": [references[0] | {"version": 3}]},
    }
    topic = filled(mock, framed(6, b"\x00\x08Oslo"), framed(6, b"\x02\x02\x0e"))
    reading = read_all(mock.source(topic, schema_registry=registry.url), ["user", "city"])
    assert reading.columns == {"user": [None, "7"], "city": ["Oslo", None]}
    with pytest.raises(InputError, match="needs version 3 of 'Place', which is gone"):
        read_all(mock.source(filled(mock, framed(7, b"")), schema_registry=registry.url))


def test_odd_values_invalid_defaults_and_a_stray_message_lose_nothing_else(mock, registry):
    plain = record("Odd", user="string", day="int", at="long", id="string")
    logical = record(
        "Odd",
        user="string",
        day={"type": "int", "logicalType": "date"},
        at={"type": "long", "logicalType": "timestamp-millis"},
        id={"type": "string", "logicalType": "uuid"},
    )
    logical["fields"][0]["default"] = None
    registry.answers["/schemas/ids/6"] = {"schema": json.dumps(logical)}
    usual = {"user": "a", "day": 1, "at": 0, "id": "0" * 32}
    topic = filled(
        mock,
        avro(6, plain, usual | {"at": 2**63 - 1}),
        b"\x00\xff\xfe stray",
        avro(6, plain, usual | {"id": "", "day": -(2**31)}),
    )
    reading = read_all(mock.source(topic, schema_registry=registry.url), ["user", "day", "id"])
    assert reading.columns == {
        "user": ["a", "a"],
        "day": ["1970-01-02", str(-(2**31))],
        "id": ["00000000-0000-0000-0000-000000000000", None],
    }
    assert (reading.malformed, len(registry.asked)) == (1, 1)


def test_schema_ids_in_headers(mock, registry):
    guid = uuid.UUID(int=7)
    registry.answers[f"/schemas/guids/{guid}"] = ANSWERS["/schemas/ids/1"]
    by_guid, seven = b"\x01" + guid.bytes, b"\x02\x0e"
    topic = filled(
        mock,
        *(
            {"key": seven, "value": value, "headers": {"__key_schema_id": by_guid} | headers}
            for value, headers in [
                (seven, {"__value_schema_id": by_guid}),
                (b"\x00", {"__value_schema_id": framed(1, b"")}),
                (framed(1, seven), {}),
                (None, {"__value_schema_id": by_guid}),
                (seven, {"__value_schema_id": b"\x01short"}),
            ]
        ),
    )
    reading = read_all(mock.source(topic, schema_registry=registry.url), ["user", "@key.user"])
    assert reading.columns == {"user": ["7", None, "7", None], "@key.user": ["7", "7", "7", None]}
    assert reading.problems[0].endswith("4: its header __value_schema_id is not a schema's id")


def test_one_id_in_two_contexts(mock, registry):
    here, there = filled(mock, framed(1, b"\x02\x0e")), filled(mock, framed(1, b"\x02x"))
    registry.answers |= {
        f"/schemas/ids/1?subject={there}-value": {
            "subject": f":.team:{there}-value",
            "schema": '"Place"',
            "references": ANSWERS["/schemas/ids/2"]["references"],
        },
        "/subjects/%3A.team%3Aa%2Fplace/versions/1": {
            "schema": json.dumps(record("Place", user="string"))
        },
    }
    assert read_all(mock.source(here, there, schema_registry=registry.url)).users == {
        "7": 1,
        "x": 1,
    }


def test_a_registrys_other_logins_go_through_confluents_client(mock, registry, monkeypatch):
    second = {"user": "ann", "place": {"city": "Oslo"}, "day": datetime.date(2026, 3, 1)}
    topic = filled(mock, avro(2, VIEW_2, second), framed(99, b""))
    url = "http://" + registry.url.rpartition("@")[2]
    bearer = {"bearer.auth.credentials.source": "STATIC_TOKEN", "bearer.auth.logical.cluster": "c"}
    bearer["bearer.auth.identity.pool.id"] = "p"

    def read(login):
        source = mock.source(topic, schema_registry=url, options=mock.options | login)
        return read_all(source, ["place.city"])

    for login in (
        bearer | {"bearer.auth.token": PASSWORD},
        {"basic.auth.user.info": f"me:{PASSWORD}"},
    ):
        reading = read(login)
        assert (reading.columns, reading.malformed) == ({"place.city": ["Oslo"]}, 1)
    with pytest.raises(InputError, match=r"refused the login \(HTTP 401\)"):
        read(bearer | {"bearer.auth.token": "wrong"})
    with pytest.raises(InputError, match=r"settings are wrong: .*nonsense"):
        read({"schema.registry.nonsense": "1"})
    monkeypatch.delattr("confluent_kafka.schema_registry")
    monkeypatch.setitem(sys.modules, "confluent_kafka.schema_registry", None)
    with pytest.raises(InputError, match="needs the registry extra"):
        read(bearer)
    assert read({"basic.auth.user.info": f"me:{PASSWORD}"}).rows == 1


def test_a_schema_file(mock, tmp_path):
    path = tmp_path / "schema"
    path.write_text(json.dumps(VIEW), encoding="utf-8-sig")
    topic = filled(mock, avro(41, VIEW, {"user": 2**62 + 1}), avro(42, VIEW, {"user": -1}))
    assert read_all(mock.source(topic, schema=path)).columns["user"] == [str(2**62 + 1), "-1"]
    path.write_text('{"type": "object", "properties": {}}')
    topic = filled(mock, framed(1, b'{"user": "a"}'), None, b'{"user": "b"}')
    assert read_all(mock.source(topic, schema=path)).columns["user"] == ["a", None, "b"]
    for content, message in [("{", "not an Avro or JSON schema"), ('"what"', "not a valid Avro")]:
        path.write_text(content)
        with pytest.raises(InputError, match=message):
            mock.source(topic, schema=path)


def test_avro_cannot_nest_or_repeat_without_limit(mock_address, tmp_path):
    mock, path = Cluster(mock_address, "confluent"), tmp_path / "chain.avsc"
    numbers = {"type": "array", "items": "long"}
    path.write_text(json.dumps(record("Link", user="long", more=numbers, next=["null", "Link"])))
    deep, endless = b"\x02\x00\x02" * 300_000 + b"\x02\x00\x00", b"\x02" + b"\xfe" * 8 + b"\x01"
    good = framed(1, b"\x0e\x00\x02\x02\x00\x00")
    topic = filled(mock, framed(1, deep), framed(1, endless), good)
    reading = read_all(mock.source(topic, schema=path))
    assert (reading.columns["user"], reading.malformed) == (["7"], 2)
    assert "nested too deeply" in reading.problems[0]
    for nothing in (
        "null",
        record("Empty", only="null"),
        {"type": "fixed", "name": "F", "size": 0},
    ):
        path.write_text(json.dumps(record("R", a=["null", {"type": "array", "items": nothing}])))
        # Newer versions of fastavro refuse a size of 0 themselves.
        with pytest.raises(InputError, match=r"an array whose items take no bytes|fixed size must"):
            mock.source(topic, schema=path)


def test_a_decoder_from_the_working_folder(mock, tmp_path, monkeypatch, capsys):
    module = f"pairs_{mock.client[:5]}"
    (tmp_path / f"{module}.py").write_text(
        "def decode(value):\n    return dict(pair.split('=') for pair in value.decode().split())"
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    topic = filled(mock, b"user=a x=1", b"user=b", b"oops", None, b"user=a", b"x=2")
    words = ["estimate", mock.url(topic), "--field", "user", "--json", *mock.flags]
    assert main([*words, "--decoder", f"{module}:decode"]) == 0
    printed = capsys.readouterr()
    report = json.loads(printed.out)
    assert_counts(report, ["a", "b", "a"])
    assert (report["missing"], report["malformed"]) == (2, 1)
    assert "offset 2: the decoder raised ValueError" in printed.err


def test_a_decoder_may_return_the_item_and_its_own_outage_is_not_malformed(mock):
    topic = filled(mock, b"\x01\x00", b"\x00\x02")
    assert read_all(mock.source(topic, decoder=int.from_bytes), [""]).columns[""] == ["256", "2"]

    def offline(value):
        raise ConnectionError("the key server is down")

    with pytest.raises(ConnectionError):
        read_all(mock.source(topic, decoder=offline))


def test_addresses():
    assert parse_address("kafka://a,b.example:1,[::1]:2/y,x,y/") == Address(
        "a:9092,b.example:1,[::1]:2", ("x", "y")
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["kafka://HERE"], "is not of the form kafka://HOST:PORT/TOPIC"),
        (["kafka://HERE/a b"], "'a b' is not a topic name"),
        (["kafka://127.0.0.1:99999/t"], "is not a broker's HOST:PORT"),
        (["kafka://me:hunter2@HERE/t"], "takes no user, password or query"),
        (["--from", "yesterday"], "--from, unless earliest or latest, must be a time"),
        (["--to", "noon"], "--to must be a time"),
        (["--from", "1h", "--to", "2h"], "--to must be later than --from"),
        (["--group", ""], "name is empty"),
        (["--kafka-option", "hunter2"], "number 1 is not of the form NAME=VALUE"),
        (["--kafka-option", "hunter2=="], "does not start with a setting's name"),
        (["--kafka-option", "client.idd=x"], "did you mean client_id"),
        (["--kafka-option", "client.idd=x", "--client", "confluent"], "client.idd"),
        (["--kafka-option", "request.timeout.ms=soon"], "must be a whole number"),
        (["--kafka-option", "api_version=new"], "a version such as 2.3"),
        (["--kafka-option", "security.protocol=TLS"], "must be PLAINTEXT, SSL"),
        (["--kafka-option", "security.protocol=sasl_ssl"], "needs sasl.username and"),
        (["--kafka-option", "sasl.password=hunter2"], "needs security.protocol"),
        (["--kafka-option", "sasl.password=${NEVER_SET}"], "NEVER_SET, which is not set"),
        (["--kafka-option", "ssl.ca.location=nowhere.pem"], "nowhere.pem, which does not exist"),
        (["--kafka-option", f"ssl.ca.location={__file__}"], "cannot load the TLS files"),
        (["--kafka-option", "ssl.truststore.password=hunter2"], "export the store as PEM"),
        (["--kafka-config", "nowhere"], "nowhere: No such file"),
        (["--schema-registry", "me:hunter2@HERE"], "must be http(s)://"),
        (["--decoder", "json"], "takes MODULE:FUNCTION"),
        (["--decoder", "json:nothing"], "cannot load the decoder json:nothing"),
        (["--decoder", "json:loads", "--schema", "x"], "choose one"),
        (["--field", "@header"], "@header.NAME"),
        (["--output", "kafka://HERE/a,b"], "reports go to one topic"),
        (["--output", "kafka://HERE/t"], "a topic that is being read"),
        (["--output-config", "x"], "needs --output"),
    ],
)
def test_bad_settings_get_one_line_with_no_secret(
    words, message, closed_address, capsys, monkeypatch
):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    words = words if words[0].startswith("kafka") else ["kafka://HERE/t", *words]
    assert main(["watch", *(word.replace("HERE", closed_address) for word in words)]) == 1
    error = capsys.readouterr().err
    assert message in error
    assert error.count("\n") == 1
    assert "hunter2" not in error


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_java_clients_properties_file(tmp_path, monkeypatch, caplog, encoding):
    monkeypatch.setenv("SECRET", 'a"b${c}')
    lines = [
        "# from the provider",
        "bootstrap.servers=elsewhere:9092",
        "security.protocol = sasl_ssl",
        "sasl.jaas.config=org.apache.kafka.common.security.plain.PlainLoginModule required \\",
        "   username='me' password=\"${SECRET}\";",
        "ssl.endpoint.identification.algorithm=",
        "",
        "client.id=from-file",
        "schema.registry.url=https://registry.example",
        "basic.auth.credentials.source=USER_INFO",
        "basic.auth.user.info=key:secret",
    ]
    path = tmp_path / "client.properties"
    path.write_bytes("\r\n".join(lines).encode(encoding))
    settings = load_settings({"client_id": "$${literal}"}, path)
    assert settings.values == {
        "security.protocol": "SASL_SSL",
        "sasl.mechanism": "PLAIN",
        "sasl.username": "me",
        "sasl.password": 'a"b${c}',
        "ssl.endpoint.identification.algorithm": "none",
        "client.id": "${literal}",
    }
    assert settings.registry == {"basic.auth.user.info": "key:secret"}
    assert "ignoring the Kafka setting bootstrap.servers" in caplog.text
    assert settings.scrub('bad\n a"b${c}!') == "bad ***!"
    assert 'a"b' not in repr(settings)


def test_settings_cannot_undo_exact_counting(mock):
    topic = mock.topic()
    users = mock.send_users(topic, 40)
    options = {"auto_offset_reset": "latest", "enable.auto.commit": "true", "group.id": topic}
    assert_counts(mock.watch(topic, options=mock.options | options), users)
    assert max(mock.committed(topic, topic)) < 0


def test_the_missing_extra_names_its_install_command(monkeypatch, closed_address):
    monkeypatch.setitem(sys.modules, "confluent_kafka", None)
    monkeypatch.delitem(sys.modules, "streamamp_connectors.kafka._confluent", raising=False)
    for kind in (KafkaSource, KafkaSink):
        with pytest.raises(InputError, match=re.escape("pip install confluent-kafka")):
            kind(f"kafka://{closed_address}/t", client="confluent")
