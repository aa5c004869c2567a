import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from file_support import read
from streamamp_connectors._records.errors import InputError
from streamamp_connectors._sources.files.model import MAX_RECORD_BYTES

COMBINED = (
    '10.0.0.1 - ann [17/May/2015:10:05:03 +0000] "GET /a?b=1 HTTP/1.1" 200 512'
    ' "http://example.com/" "Agent \\"X\\" 1.0"'
)
COMMON = '::1 - - [17/May/2015:10:05:04 +0000] "-" 408 -'


@settings(max_examples=120, suppress_health_check=list(HealthCheck))
@given(st.text("ab é\t\r\n", max_size=80), st.integers(16, 40))
def test_lines_are_the_same_wherever_blocks_end(file, small_reads, text, size):
    small_reads(size)
    content = f"first\n{text}".encode()
    expected = [line.decode() if line.strip() else None for line in content.splitlines()]
    assert read(file("a.txt", content), format="lines").values == expected


def test_white_space_alone_holds_no_record(file):
    assert read(file("a.log", " \n\f\v\n"), "client").values == []


def test_bytes_that_do_not_decode_are_malformed_and_reading_goes_on(file):
    records = read(file("a.txt", "é\n".encode() + b"bad\xff\nlast\n"))
    assert (records.values, records.malformed) == (["é", "last"], 1)
    assert "line 2" in records.problems[0]


def test_windows_text_may_show_itself_late(file):
    records = read(file("a.txt", b"plain\n" * 400_000 + "café\n".encode("cp1252")))
    assert (records.values[-1], records.notices) == ("café", ["encoding-guessed"])


def test_a_record_past_the_limit_is_malformed_and_one_at_it_is_read(file):
    longest = b"x" * MAX_RECORD_BYTES
    records = read(file("a.txt", b"a\n" + longest + b"\n" + longest + b"x\nb\n"))
    assert [len(value) for value in records.values] == [1, MAX_RECORD_BYTES, 1]
    assert "line 3: the record is longer than the limit of 16 MiB" in records.problems[0]


def test_whole_lines_of_a_table_get_a_warning_until_confirmed(file):
    path = file("a.txt", "a;1\nb;2\nc;3\n")
    assert read(path).notices == ["whole-lines"]
    assert read(path, format="lines").notices == []


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"%PDF-1.7\n" + bytes(20), "a PDF"),
        (b"SQLite format 3\0" + bytes(20), "an SQLite database"),
        (b"\xd0\xcf\x11\xe0" + bytes(20), "an Excel"),
        (bytes(range(256)) * 8, "binary data"),
    ],
)
def test_a_file_that_is_not_text_is_named_for_what_it_is(file, content, message):
    with pytest.raises(InputError, match=message):
        read(file("a.txt", content))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("client", ["10.0.0.1", "::1"]),
        ("user", ["ann", None]),
        ("time", ["17/May/2015:10:05:03 +0000", "17/May/2015:10:05:04 +0000"]),
        ("request", ["GET /a?b=1 HTTP/1.1", None]),
        ("method", ["GET", None]),
        ("path", ["/a", None]),
        ("query", ["b=1", None]),
        ("protocol", ["HTTP/1.1", None]),
        ("Status", ["200", "408"]),
        ("bytes", ["512", None]),
        ("referrer", ["http://example.com/", None]),
        ("agent", ['Agent \\"X\\" 1.0', None]),
    ],
)
def test_access_log_fields(file, name, values):
    assert read(file("access", f"{COMBINED}\r\n{COMMON}\n"), name).values == values


def test_access_log_with_a_virtual_host_and_extra_fields(file):
    path = file("access.log", f'example.com:443 {COMBINED}\n{COMBINED} "-" 0.003\n')
    assert read(path, "vhost", "client").values == [
        ("example.com:443", "10.0.0.1"),
        (None, "10.0.0.1"),
    ]


def test_access_log_faults(file):
    path = file("access.log", f"{COMBINED}\n{COMBINED[:-1]}\nnoise\n{COMMON}\n")
    records = read(path, "status")
    assert (records.values, records.malformed) == (["200", "408"], 2)
    assert records.problems[0].endswith("line 2: a quote is not closed")
    with pytest.raises(InputError, match="The fields are: client, ident"):
        read(path, "address")


def test_a_line_of_prose_that_is_read_in_pieces_counts_as_one(file):
    path = file("a.txt", b"word " * 1_200_000 + b"\nok\nbad \xff\n")
    with pytest.raises(InputError, match="line 3:"):
        read(path, prose=True, encoding="utf-8", strict=True)
