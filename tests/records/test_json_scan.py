"""The compiled way through JSON gives what the general way does."""

import json
import random
import subprocess
import sys
from unittest import mock

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamamp_connectors._records import json_fields, json_scan
from streamamp_connectors._records.json_fields import JsonFields, inside_text

KEYS = ["a", "a", "b", "A", "a.b", "A.B", "a b", "a  b", " a", "0", "", "é", "É", "ａ", "e\u0301"]
FIELDS = ["", "a", "b", "A", "a.b", "a.b.a", "a.0", "a.0.b", "0", "a b", "é", "a.", "a.٠", "a.01"]
ODD = ["-0", "-0.0", "7e2", "1E-7", "1e400", "NaN", "01", "1.", "tru", '"\\ud800"', '"\\u0000"']
ODD += ["9223372036854775808", "18446744073709551616", "9.1e18", '"\t"', "[" * 600 + "]" * 600]

scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3)
keys = st.builds(json.dumps, st.sampled_from(KEYS), ensure_ascii=st.booleans())


def objects(inner):
    members = st.lists(st.tuples(keys, inner).map(":".join), max_size=3)
    return members.map(lambda each: f"{{{', '.join(each)}}}")


values = st.recursive(
    scalars.map(json.dumps) | st.sampled_from(ODD),
    lambda inner: (
        objects(inner)
        | st.lists(inner, max_size=2).map(lambda each: f"[{','.join(each)}]")
        | inner.map(json.dumps)
    ),
    max_leaves=5,
)


@st.composite
def documents(draw):
    document = draw(objects(values) | values).encode()
    if draw(st.integers(0, 5)):
        return document
    at = draw(st.integers(0, len(document)))
    damage = draw(
        st.sampled_from([b"", b",", b"\xff", b"\0", b"\r", b"\n\n", b"\xef\xbb\xbf", b"{}"])
    )
    return document[:at] + damage + document[at + draw(st.booleans()) :]


def outcome(fields, documents, line_end):
    found = []
    for read in (lambda f: f.decode(documents), lambda f: f.decode_lines(line_end.join(documents))):
        decoded = read(JsonFields(fields))
        for column in decoded.columns.values():
            column.validate(full=True)
        columns = {name: column.to_pylist() for name, column in decoded.columns.items()}
        found.append((columns, decoded.rows, decoded.problems, decoded.kept()))
    return found


@settings(max_examples=100)
@given(st.lists(documents(), max_size=4), st.sampled_from([b"\n", b"\r\n", b"\r"]))
def test_both_ways_agree(documents, line_end):
    documents = [*documents, b'{"b": "%s"}' % (b"padding" * 10)]
    for fields in (*([name] for name in FIELDS), ["a", "b"]):
        compiled = outcome(fields, documents, line_end)
        with mock.patch.object(json_fields, "json_scan", None):
            assert compiled == outcome(fields, documents, line_end)


PLAIN = ['"x"', '""', '"a long one, over 8"', '"é€😀"', "7", "-12", "0", "null", "true", "false"]
NEARLY = ["1.50", "-0", "-", "00", "-01", "1e3", "1.e", "1..2", "9" * 18, "9" * 19, "nul", "truer"]
NEARLY += [
    '"\\""',
    '"\\\\"',
    '"\\/\\n"',
    '"\\x"',
    '"\\"',
    '"\\u00e9"',
    '"a"b"',
    '"\x7f"',
    "[]",
    "{}",
]
SHAPES = [
    '{"a":$,"b":$}',
    ' { "b" : [$, {"a": $}, []], "a" : {"b": $, "a\\"" : $} }\t',
    '{"a":$,"A":$,"a":$}',
    '{"a":{"b":$},"a.b":$,"\\u0061":{"0":$,"b":$}}',
    '\ufeff{"b":"]","a":$}',
]


@pytest.mark.parametrize("shape", SHAPES)
def test_records_of_one_shape_agree_whatever_their_values(shape):
    draw, parts = random.Random(0), shape.split("$")

    def record(odd):
        values = [draw.choice(PLAIN) for _ in parts[1:]]
        values[draw.randrange(len(values))] = draw.choice(ODD + NEARLY if odd else PLAIN)
        text = "".join(map("".join, zip(parts, [*values, ""], strict=True))).encode()
        at = draw.randrange(len(text))
        damaged = text[:at] + draw.choice([b"", b"\xc3", b"\x1f", b"1", b'"']) + text[at + 1 :]
        return draw.choice([text, text, damaged, text[:at]]) if odd else text

    lines = [record(odd=number % 12 == 11) for number in range(6000)]
    for fields in (["a"], ["a.b"], ["b", "a"]):
        compiled = outcome(fields, lines, b"\n")
        with mock.patch.object(json_fields, "json_scan", None):
            assert compiled == outcome(fields, lines, b"\n")


def test_a_large_block_with_odd_lines_among_usual_ones():
    odd = [b'{"a":[{}', b"{}]}", b"{}{}", b'{"a":"cut', b'{"a":"\xff"}', b" {} ", b"", b'{"a":1}x']
    odd += [b'{"a":"%s"}' % (b"x" * 40_000), b'\xef\xbb\xbf{"a":2}', b'{"a":{"b":1}}', b"7"]
    draw = random.Random(0)
    lines = [b'{"b": [1, {"a": 2}], "a": %d}' % number for number in range(20_000)]
    for start in range(len(odd)):
        at = draw.randrange(len(lines))
        lines[at:at] = odd[start : start + 3]
    compiled = outcome(["a"], lines, b"\n")
    with mock.patch.object(json_fields, "json_scan", None):
        assert compiled == outcome(["a"], lines, b"\n")


def test_usual_documents_take_the_compiled_way():
    lines = [
        {"a": {"b": "x"}, "c": [1, {}]},
        {"a": {"b": 1744186500.25}},
        {"A.b": 7},
        {"a": None},
        {"other": 1},
        {"a": json.dumps({"b": True})},
        {"a": "[INFO] plain text"},
    ]
    block = "\n".join(map(json.dumps, lines)).encode()
    assert json_scan.scan_lines([b"a.b"], block)[2] == b""
    found = JsonFields(["a.b"]).decode_lines(block).columns["a.b"].to_pylist()
    assert found == ["x", "1744186500.25", "7", None, None, "true", None]


def test_a_path_goes_on_into_a_string():
    texts = [
        '{"user": {"id": 7}}\n',
        "started",
        None,
        "{cut",
        '{"user": "{\\"id\\": \\"x\\"}"}',
        "1",
    ]
    expected = ["7", None, None, None, "x", None]
    assert inside_text(pa.array(texts), "user.id").to_pylist() == expected
    fields = JsonFields(["log.user.id", "usr"])
    decoded = fields.extract([{"log": text} for text in texts])
    assert (decoded.columns["log.user.id"].to_pylist(), decoded.problems) == (expected, [])
    assert "The fields are: log, log.user.id" in fields.unknown_field()


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_large_records_take_bounded_memory(tmp_path):
    large = '{"v": "x", "w": [' + "{}," * (5 << 20) + "{}]}\n"
    (tmp_path / "a.jsonl").write_text(large * 2 + '{"v": "y", "w": [1]}\n')
    code = """if True:
        from streamamp_connectors._cli.main import main
        for field in "vw":
            main(["estimate", "a.jsonl", "--field", field, "--json"])
        print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])"""
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    beside, itself, peak = map(json.loads, done.stdout.splitlines())
    assert (beside["events"], itself["events"], itself["malformed"]) == (3, 1, 2)
    assert "more than 500,000 values" in itself["problems"][0]
    assert peak < 450 * 1024, peak
