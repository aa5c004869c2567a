"""Faults that users report in similar tools, as they arise in files."""

import datetime
import json
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streamamp as sa
from file_support import codes, counted, entropy, refusal, run


def test_an_item_is_its_text_in_every_format(file):
    columns = {
        "id": [7, 7, 2**63 + 1, 2**63 + 2, None],
        "float": [7.0, 2.5, 2.5, None, 1.0],
        "flag": [True, False, True, True, None],
        "day": [datetime.date(2024, 1, 2)] * 4 + [None],
        "text": ["007", "7", "None", "NA", None],
    }
    types = {"id": pa.uint64()}
    pq.write_table(
        pa.table({n: pa.array(v, types.get(n)) for n, v in columns.items()}), "a.parquet"
    )
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    file("a.jsonl", "".join(json.dumps(row, default=str) + "\n" for row in rows))
    file(
        "a.csv",
        "id,float,flag,day,text\n7,7,true,2024-01-02,007\n7,2.5,false,2024-01-02,7\n"
        f"{2**63 + 1},2.5,true,2024-01-02,None\n{2**63 + 2},,true,2024-01-02,NA\n,1,,,\n",
    )
    for name, values in columns.items():
        counted("a.csv", "a.jsonl", "a.parquet", "--field", name, "--save", "all")
        saved, direct = sa.Sketch.load("all"), sa.Sketch()
        direct.update_many(values * 3)
        assert (saved.events, saved.missing) == (12, 3)
        assert saved.snapshot().distinct_seen == len(set(values) - {None})
        assert sa.compare(saved, direct).plugin == 0


def test_text_that_a_typed_format_would_spell_otherwise_gets_a_warning(file):
    path = file("a.csv", "id,n\n1.0,a\n2.0,b\n")
    assert codes(counted(path, "--field", "id", "--save", "s")) == ["typed-text"]


def test_a_thousand_nans_are_missing(file):
    pq.write_table(pa.table({"v": [float("nan")] * 1000 + [1.5]}), "a.parquet")
    for path in "a.parquet", file("a.jsonl", '{"v": NaN}\n' * 1000 + '{"v": 1.5}\n'):
        result = counted(path, "--field", "v")
        assert (result["events"], result["missing"], result["distinct_seen"]) == (1, 1000, 1)


def test_counts_do_not_wrap_and_may_be_written_in_several_ways(file):
    path = file("a.csv", f"v,n\na,{2**53 + 1}\nb,3.0\nb,1e2\nb,1 200\nc,0\n,5\n")
    result = counted(path, "--count-field", "n")
    assert (result["events"], result["missing"]) == (2**53 + 1304, 5)
    assert result["distinct_seen"] == 2


@pytest.mark.parametrize("count", ["2.5", "-1", "1e30", '"1,200"', "1.000", '"2,5"'])
def test_a_fractional_negative_or_doubtful_count_is_an_error(file, count):
    path = file("a.csv", f"v,n\na,1\nb,{count}\n")
    message = refusal("estimate", path, "--field", "v", "--count-field", "n")
    assert f"a.csv, line 3: the count '{count.strip(chr(34))}'" in message


def test_a_count_that_is_no_number_is_malformed(file):
    path = file("a.csv", "v,n\na,3\nb,n/a\nc,\nd,1\n")
    result = counted(path, "--field", "v", "--count-field", "n")
    assert (result["events"], result["malformed"]) == (4, 2)
    assert result["estimates"]["entropy"]["plugin"] == pytest.approx(entropy("aaad"))
    assert "line 3" in refusal("estimate", path, "--field", "v", "--count-field", "n", "--strict")


def test_too_many_events_are_an_error(file):
    path = file("a.csv", "v,n\n" + f"a,{2**62}\n" * 5)
    assert "2**62" in refusal("estimate", path, "--count-field", "n")


@pytest.mark.parametrize(
    "items", [[""], ["a"], ["a", "b"], ["a"] * 50, ["a", "b"] * 25, list(map(str, range(50)))]
)
def test_degenerate_streams_get_an_answer_or_a_null_with_a_warning(file, items):
    path = file("a.jsonl", "".join(json.dumps({"v": item}) + "\n" for item in items))
    result = run("estimate", path, "--field", "v", "--json").json
    for estimate in result["estimates"].values():
        assert estimate["warnings"] if estimate["value"] is None else estimate["value"] >= 0
    table = run("estimate", path, "--field", "v")
    assert table.code == 0
    assert "nan" not in table.out


def test_an_item_outside_the_reference_makes_kl_infinite(file):
    words = ("estimate", file("a.txt", "a\nb\n" * 45 + "c\n" * 10), "--property", "kl")
    words += ("--reference", file("q.csv", "a,1\nb,1\n"))
    outcome = run(*words, "--json")
    estimate = outcome.json["estimates"]["kl"]
    assert estimate["value"] is None
    (warning,) = (w for w in estimate["warnings"] if w["code"] == "outside-reference")
    assert warning["share_outside"] == pytest.approx(0.1, abs=0.02)
    assert warning["message"] in outcome.err
    assert "∞" in run(*words).out


def test_a_cut_compressed_file_keeps_what_was_counted(file):
    with pa.output_stream("a.gz") as stream:
        stream.write(b"".join(b"%d\n" % n for n in range(100_000)))
    file("a.gz", Path("a.gz").read_bytes()[:-5000])
    outcome = run("estimate", "a.gz", "--json", "--method", "plugin")
    assert (outcome.code, outcome.json["complete"]) == (1, False)
    assert 90_000 < outcome.json["events"] < 100_000
    assert "cut short" in outcome.err


@pytest.mark.parametrize(
    ("words", "ending"),
    [
        (["estimate", "a.csv", "--feild", "x"], "--feild x (did you mean --field?)"),
        (["watch", "a.csv", "--windw=5m"], "--windw=5m (did you mean --window?)"),
        (["estimate", "a.csv", "--limit", "5"], "--limit 5"),
        (["profile", "a.csv", "b.csv"], "b.csv"),
    ],
)
def test_an_unknown_flag_gets_its_commands_usage(words, ending):
    outcome = run(*words)
    assert outcome.code == 2
    assert outcome.err.startswith(f"usage: streamamp {words[0]} ")
    assert outcome.err.endswith(f"unrecognized arguments: {ending}\n")
