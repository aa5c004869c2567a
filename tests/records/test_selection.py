import ipaddress
import subprocess
import sys
from datetime import UTC, date, datetime
from decimal import Decimal

import duckdb
import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamamp._interface import item_text
from streamamp_connectors._records.arrow import as_text, text_array
from streamamp_connectors._records.batch import Batch
from streamamp_connectors._records.errors import InputError
from streamamp_connectors._records.expressions.database import Database
from streamamp_connectors._records.expressions.subnets import subnets
from streamamp_connectors._records.selection import Selection

BAD = "malformed"


def applied(selection, fields, **columns):
    arrays = {name: pa.array(values) for name, values in columns.items()}
    rows = len(next(iter(arrays.values())))
    arrays["row"] = pa.array(range(rows))
    batch = Batch(arrays, rows, place=lambda row: f"line {row + 1}")
    return selection.apply(batch, ["row", *fields], 0), rows


def kept(where, **columns):
    batch, rows = applied(Selection(where=where), [], **columns)
    found = dict(zip(batch.columns["row"].to_pylist(), (~batch.filtered).tolist(), strict=True))
    assert batch.malformed == rows - len(found)
    return [found.get(row, BAD) for row in range(rows)]


def derived(expression, **columns):
    batch, rows = applied(Selection(derive={"d": expression}), ["d"], **columns)
    found = dict(zip(*(batch.columns[name].to_pylist() for name in ("row", "d")), strict=True))
    return [found.get(row, BAD) for row in range(rows)]


@pytest.mark.parametrize(
    ("where", "values", "expected"),
    [
        ("a >= 400", ["99", "400", "1e3", "399.5", " 500", None, "x"], "-++-+-!"),
        ("a = 400", ["400", "400.0", "400.4", "0x190", "nan"], "++-!!"),
        ("a = '007'", ["007", "7"], "+-"),
        ("a < '5'", ["10", "4.5", "10x", "6x"], "-++-"),
        ("a between '9' and '10.5'", ["10", "95"], "+-"),
        ("a < '05'", ["04", "1"], "+-"),
        ("a = 1234567890123456789", ["1234567890123456789", "1234567890123456788", "1.5"], "+--"),
        ("a % 10 = 3", ["18446744073709551613", "18446744073709551614"], "+-"),
        ("a between 9 and 10", ["9.5", "95"], "+-"),
        ("a in (1, 2.5)", ["1.0", "2.50", "3"], "++-"),
        ("a in [1, 2]", ["01", "3"], "+-"),
        ("a like '4%' and a > 400", ["404", "41", "x"], "+--"),
        ("a = 'n/a' or a > 400", ["n/a", "500", "x"], "++!"),
        ("coalesce(a, 0) < 5", [None, "10"], "+-"),
        ("nullif(a, '-') > 5", ["-", "10"], "-+"),
        ("split_part(a, '/', 2) > 5", ["x/10", "x/2", "x", "x/y"], "+--!"),
        ("try(a > 5)", ["x", "10"], "-+"),
        ("a is null", [None, "x"], "+-"),
        ("a", ["true", "false", None, "maybe"], "+--!"),
        ("not a", [True, False], "-+"),
        ("a = true", ["True", "false"], "+-"),
        ("a > 0.1", [0.1, 0.25, float("nan")], "-+-"),
        ("a > 2", [Decimal("2.50"), Decimal("1.00")], "+-"),
        ("a >= '2025-04-09 10:00'", ["09/Apr/2025:11:00:00 +0200", "2025-04-09T10:00Z"], "-+"),
        ("a >= '2025-04-09 10:00'", [datetime(2025, 4, 9, 9), datetime(2025, 4, 9, 11)], "-+"),
        ("hour(a) = 8", ["1744186500", "2025-04-09 09:00", "1/2/2025"], "+-!"),
        ("a < now() - interval 1 day and a < current_date", [date(2001, 1, 1)], "+"),
        ("len(list_filter(split(a, ','), lambda x: x = 'b')) > 0", ["a,b", "a"], "+-"),
        ("a->>'$.k' = 'v'", ['{"k": "v"}', "{}", "{"], "+-!"),
        ("a <> 'x'", ["'); drop table t; --", "x"], "+-"),
        ("subnet(a, 8) = '10.0.0.0/8'", ["10.1.1.1", "11.1.1.1", None, "host"], "+--!"),
        ("true", ["x"], "+"),
    ],
)
def test_conditions(where, values, expected):
    expected = [{"+": True, "-": False, "!": BAD}[sign] for sign in expected]
    assert kept(where, a=values) == expected


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("a::date", "2025-04-08"),
        ("date(a)", "2025-04-08"),
        ("try_cast(a as date)", "2025-04-08"),
        ("trim(a)::date", "2025-04-08"),
        ("a::time", "22:30:00"),
        ("a::timestamp", "2025-04-08T22:30:00"),
        ("a::timestamptz", "2025-04-08T22:30:00+00:00"),
    ],
)
def test_a_cast_reads_a_time_in_any_form_and_in_utc(expression, expected):
    one_moment = ["2025-04-09T00:30:00+02:00", "09/Apr/2025:00:30:00 +0200", "1744151400"]
    assert derived(expression, a=one_moment) == [expected] * 3


def test_two_fields_compare_as_numbers_if_both_are():
    assert kept("a > b", a=["10", "1.5", "pear", "1"], b=["9", "1.50", "apple", None]) == [
        *(True, False, True, False)
    ]


@pytest.mark.parametrize(
    ("expression", "values", "expected"),
    [
        ("split_part(a, '?', 1)", ["/x?y", "?y", None], ["/x", None, None]),
        ("a // 100", ["404", "x", "7"], ["4", BAD, "0"]),
        ("a * 1.5", ["2", "3", "0.5"], ["3", "4.5", "0.75"]),
        ("100 // a", ["0", "50"], [BAD, "2"]),
        ("left('abc', a)", ["2", "1.5"], ["ab", BAD]),
        ("case when a > 9 then a else 0 end", ["010", "1"], ["10", "0"]),
        ("a > 9", [10, 1], ["true", "false"]),
        ("date_trunc('day', a)", ["2025-04-09 08:15"], ["2025-04-09T00:00:00+00:00"]),
        ("a::date", ["2025-04-09", "9999-12-31", None], ["2025-04-09", "9999-12-31", None]),
        ("a::date", ["04/05/2025", "x"], [BAD, BAD]),
        ("try_cast(a as date)", ["x"], [None]),
        ("a::time", ["07:15"], ["07:15:00"]),
        ("subnet(a, 24)", ["192.0.2.7:80", "::ffff:192.0.2.9"], ["192.0.2.0/24"] * 2),
        ("subnet(a, 24)", ["[2001:db8::1]:80", "1.2.3", "1.2.3.256"], ["2001:db8::/64", BAD, BAD]),
        ("subnet(a, 0, ipv6_bits=16)", ["2001:db8::1", "1.2.3.4"], ["2001::/16", "0.0.0.0/0"]),
        ("subnet(split_part(a, ',', 1), 8, 8)", ["1.2.3.4, 5.6.7.8"], ["1.0.0.0/8"]),
        ("coalesce(try(subnet(a, 8)), a)", ["host"], ["host"]),
    ],
)
def test_derived_fields(expression, values, expected):
    assert derived(expression, a=values) == expected


@settings(max_examples=60)
@given(st.ip_addresses(), st.integers(0, 32), st.integers(0, 128))
def test_subnets_agree_with_the_standard_library(address, short, long):
    plain = getattr(address, "ipv4_mapped", None) or address
    network = ipaddress.ip_network((plain, short if plain.version == 4 else long), strict=False)
    assert subnets(text_array([str(address)]), (short, long)).to_pylist() == [str(network)]


@pytest.mark.parametrize("spread", [3, 100_000])
def test_batches_make_no_difference(spread):
    draw = np.random.default_rng(0)
    a = [
        str(draw.choice([n, n + 0.5, "x"], p=[0.8, 0.19, 0.01]))
        for n in draw.integers(0, spread, 3000)
    ]
    b = draw.integers(0, 3, 3000).tolist()
    truth = [row for row in range(3000) if a[row] != "x" and float(a[row]) * b[row] > spread]
    selection = Selection(where=f"a * b > {spread}")
    for size in (3000, 200):
        found, malformed = [], 0
        for start in range(0, 3000, size):
            batch, _ = applied(selection, [], a=a[start : start + size], b=b[start : start + size])
            found += (start + batch.columns["row"].to_numpy()[~batch.filtered]).tolist()
            malformed += batch.malformed
        assert (found, malformed) == (truth, a.count("x"))


def test_names():
    where = """@key.id = 'a.b' and @header.trace-id = "c-ip" and tags.0 = request.from -- x.y
        and user = @timestamp and "3" = net"""
    selection = Selection(where=where, derive={"ip": "lower(ip)", "Net": "subnet(IP, 8)"})
    assert set(selection.needs(["page"])) == {
        *("page", "@key.id", "@header.trace-id", "c-ip", "tags.0", "request.from", "user"),
        *("@timestamp", "3", "ip"),
    }


def test_a_failure_names_its_record_and_spares_those_left_out():
    selection = Selection(where="n > 0", derive={"net": "subnet(ip, 8)", "m": "m::tinyint"})
    batch, _ = applied(
        selection,
        ["net", "m"],
        n=["0", "1", "x", "1", "1"],
        ip=["host", "host", "1.1.1.1", "1.1.1.1", "1.1.1.1"],
        m=["1", "1", "1", "999", "1"],
    )
    assert (batch.filtered.tolist(), batch.place_of(1)) == ([True, False], "line 5")
    assert batch.problems == [
        "line 2: --derive net fails: 'host' is not an IP address",
        "line 3: --where fails: n is 'x', not a number",
        "line 4: --derive m fails: Could not convert string '999' to INT8",
    ]


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("", "it is empty"),
        ("a >", "syntax error"),
        ("group = 1", "double quotes"),
        ("lowr(a) = 'x'", 'Did you mean "lower"'),
        ("a + 1", "true or false"),
        ("a b", "one expression"),
        ("a, b", "one expression"),
        ("true; select 1", "one expression"),
        ("true from range(3)", "one expression"),
        ("a in (select 1)", "cannot hold a query"),
        ("count(a) > 1", "aggregate"),
        ("unnest([true])", "unnest"),
        ("random() < 0.1", r"hash\(FIELD\)"),
        ("subnet(a, 33) = ''", "up to 32"),
        ("subnet(a) = ''", "up to 32"),
        ("a > '2025-13-01'", "2025-13-01"),
        ("a + 1 > 'x'", "'x'"),
        ("regexp_matches(a, '(')", r"missing \)"),
        ("a::inet is null", "inet"),
        ("not " * 900 + "a", "(deep|depth)"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_expression_fails_at_the_start(where, message):
    with pytest.raises(InputError, match=f"^--where .*{message}") as caught:
        Selection(where=where)
    assert "\n" not in str(caught.value)
    assert "streamamp_" not in str(caught.value)


def test_a_derived_field_is_one_value():
    with pytest.raises(InputError, match="several values"):
        Selection(derive={"d": "split(a, ',')"})


def test_the_database_is_shut_in(tmp_path):
    (tmp_path / "a.txt").write_text("mine")
    database, table = Database(), pa.table({"t": [1]})
    with pytest.raises(duckdb.PermissionException):
        database.run(f"(select content from read_text('{tmp_path}/a.txt'))", table)
    for setting, value in (("lock_configuration", True), ("autoload_known_extensions", False)):
        assert database.run(f"current_setting('{setting}')", table).to_pylist() == [value]


def test_duckdb_is_imported_only_for_an_expression():
    code = """if True:
        import sys
        from streamamp_connectors._records.selection import Selection
        Selection(missing="-")
        assert "duckdb" not in sys.modules
        Selection(where="a > 1")
        assert "duckdb" in sys.modules and "pandas" not in sys.modules"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_missing_markers():
    selection = Selection(missing=["-", "\\N", "-999"], where="a is not null")
    batch, _ = applied(
        selection, "abc", a=["-", "\\N", "x-"], b=[-999, 1, 2], c=[b"\xff", b"-", b""]
    )
    assert [batch.columns[name].to_pylist() for name in "abc"] == [
        *([None, None, "x-"], [None, 1, 2], [b"\xff", None, b""])
    ]
    assert batch.filtered.tolist() == [True, True, False]


@settings(max_examples=100)
@given(st.lists(st.floats(), min_size=1) | st.lists(st.datetimes(), min_size=1), st.booleans())
def test_a_typed_value_has_its_items_text(values, zoned):
    if zoned and isinstance(values[0], datetime):
        values = [value.replace(tzinfo=UTC) for value in values]
    assert as_text(pa.array([*values, None])).to_pylist() == [*map(item_text, values), None]
