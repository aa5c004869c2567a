import gzip
from collections import Counter

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

from streamamp_connectors._records.errors import InputError
from streamamp_connectors._sources.files import read_reference as read_columns


def read_reference(path, fields):
    labels, weights = read_columns(path, fields)
    totals = Counter()
    for label, weight in zip(pa.array(labels).to_pylist(), weights, strict=True):
        totals[tuple(label.values()) if isinstance(label, dict) else label] += weight
    return totals


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv", "item,weight\né,1200.5\nb,30\n"),
        ("a.csv", "é,1200.5\nb,30\n"),
        ("a.csv", "count,item\n1200.5,é\n30,b\n"),
        ("a.csv", "item,weight\né,1200\nb,30\n,\né,0.5\n"),
        ("a.csv", 'item,weight\né,"1,200.5"\nb,30\n'),
        ("a.csv", "item;weight\r\né;1200,5\r\nb;30\r\n".encode("cp1252")),
        ("a.csv", "item;weight\né;1.200,5\nb;30\n"),
        ("a.csv", "item;weight\né;1 200,5\nb;30\n"),
        ("a.csv", "item,share\né,120050%\nb,3000 %\n"),
        ("a.csv", "Baseline\n\nitem,weight\né,1200.5\nb,30\n"),
        ("a.tsv", "item\tweight\né\t1200.5\nb\t30\n".encode("utf-16")),
        ("a.txt", " 1200.5 é\n     30 b\n"),
        ("a.csv.gz", gzip.compress("item,weight\né,1200.5\nb,30\n".encode(), mtime=0)),
        ("a.json", '{\n"é": 1200.5,\n"b": 30\n}'),
        ("a.json", '{"é": 1200.5, "b": 30}'.encode("utf-16")),
        ("a.json", '{"item": "é", "n": 1200.5}\n{"item": "b", "n": 30}\n'),
    ],
)
def test_forms_of_one_reference(file, name, content):
    assert read_reference(file(name, content), []) == {"é": 1200.5, "b": 30}


def test_parquet_and_numbers_as_items(file, tmp_path):
    pq.write_table(pa.table({"status": [200, 404], "n": [0.9, 0.1]}), tmp_path / "a.parquet")
    expected = {"200": 0.9, "404": 0.1}
    assert read_reference(tmp_path / "a.parquet", ["status"]) == expected
    assert read_reference(file("a.csv", "200,0.9\n404,0.1\n"), ["status"]) == expected


def test_the_counted_fields_choose_and_order_the_columns(file):
    path = file("a.csv", "dest,origin,weight\nLAX,JFK,2\nSFO,JFK,1\n")
    assert read_reference(path, ["origin", "dest"]) == {("JFK", "LAX"): 2, ("JFK", "SFO"): 1}
    assert read_reference(path, ["Origin"]) == {"JFK": 3}
    with pytest.raises(InputError, match="do not match what is counted"):
        read_reference(path, ["carrier"])


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", "item,weight\na,1\nb,-1\n", "line 3: the weight '-1' is not"),
        ("a.csv", "item,weight\na,1\nb,inf\n", "line 3: the weight 'inf' is not"),
        ("a.csv", "item,weight\na,1\nb,\n", "line 3: the weight is missing"),
        ("a.csv", "item,weight\na,1\n,2\n", "line 3: the item is missing"),
        ("a.csv", "item,weight\na,1\nb,2\nc,3,4\n", "line 4: 3 fields"),
        ("a.csv", "item;weight\na;30\nb;1.200\n", "line 3: .* could be 1.2 or 1200"),
        ("a.csv", "item;weight\na;0.5\nb;0,5\n", "line 3: .* another decimal mark"),
        ("a.csv", "item,weight\na,1\nb,2\nTotal,3\n", "'Total'.*Remove it"),
        ("a.csv", "item,weight\na,0\n", "positive"),
        ("a.csv", "a\nb\n", "a column of items and one of weights"),
        ("a.csv", "", "a column of items and one of weights"),
        ("a.json", '{\n"a": 1,\n"b" 2}', "line 3: not valid JSON"),
        ("a.json", '{"a": NaN}', "item 'a': the weight 'NaN'"),
        ("a.json", "[1, 2]", "one object of weights"),
    ],
)
def test_a_bad_reference_names_the_place_and_the_cause(file, name, content, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read_reference(file(name, content), [])


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_a_long_table_is_read_whole_and_its_last_row_is_placed(kind, tmp_path):
    size, path = 150_000, tmp_path / f"a.{kind}"
    write = pq.write_table if kind == "parquet" else pyarrow.csv.write_csv
    items, weights = [f"item {row}" for row in range(size)], [1 / (row + 1) for row in range(size)]
    write(pa.table({"item": items, "weight": weights}), path)
    assert read_reference(path, []) == dict(zip(items, weights, strict=True))
    place = "150,?001" if kind == "csv" else "150,?000"
    for last, cause in ((-1.0, "the weight '-1' is not"), (None, "the weight is missing")):
        write(pa.table({"item": items, "weight": [*weights[1:], last]}), path)
        with pytest.raises(InputError, match=f"{place}: {cause}"):
            read_reference(path, [])


def test_a_blank_row_does_not_move_the_place_of_a_fault(file):
    with pytest.raises(InputError, match="line 4: the weight 'x'"):
        read_reference(file("a.csv", "item,weight\na,1\n,\nb,x\n"), [])


@pytest.mark.parametrize(
    ("header", "warns"), [("dest,origin,flight", True), ("dest,origin,count", False)]
)
def test_a_file_that_may_be_of_events_gets_a_warning(tmp_path, caplog, header, warns):
    (path := tmp_path / "a.csv").write_text(f"{header}\nIAH,EWR,1545\nMIA,JFK,1141\n")
    assert read_reference(path, ["dest"]) == {"IAH": 1545, "MIA": 1141}
    assert ("'flight' is taken for the weights" in caplog.text) == warns


@pytest.mark.parametrize(
    ("name", "text", "place"),
    [
        ("a.csv", "dest,weight\nIAH,1\n MIA,2\n", "line 3"),
        ("a.csv", "origin,dest,weight\nJFK,IAH,1\nJFK,MIA\xa0,2\n", "line 3"),
        ("a.json", '{"IAH": 1, "MIA ": 2}', "a.json"),
        ("a.csv", "dest,weight\nNew York,1\n", None),
    ],
)
def test_an_item_with_spaces_around_it_gets_a_warning(file, caplog, name, text, place):
    read_reference(file(name, text), ["origin", "dest"] if "origin" in text else ["dest"])
    assert ("has spaces around it" in caplog.text) == bool(place)
    assert not place or (place in caplog.text and "MIA" in caplog.text)
