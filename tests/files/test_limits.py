"""Small files that stand for huge ones are read in bounded memory, or refused at a stated limit."""

import io
import json
import lzma
import subprocess
import sys
import zipfile
import zlib

import numpy as np
import pyarrow as pa
import pytest
import zstandard

from file_support import PATIENCE, arrow, avro, parquet, workbook
from streamamp_connectors._sources.files import FileSource

MIB = 1 << 20
#: Above the idle process.
MOST_MIB = 260
MOST_CPU_SECONDS = 20

# Each file gets a fork, whose peak Linux resets on request.
MEASURE = """
import json, os, re, resource, sys, time
from streamamp_connectors._records.errors import InputError
from streamamp_connectors._sources.files import FileSource
import fastavro, openpyxl, pyarrow.parquet

def mib(name):
    return int(re.search(name + r":\\s+(\\d+)", open("/proc/self/status").read())[1]) / 1024

for path in sys.argv[1:]:
    if os.fork():
        assert not os.wait()[1]
        continue
    resource.setrlimit(resource.RLIMIT_AS, [int(mib("VmSize") + 2048) << 20] * 2)
    open("/proc/self/clear_refs", "w").write("5")
    source, outcome, idle = FileSource(path, notify=lambda *_: None), 0, mib("VmRSS")
    try:
        source.open(["v"])
        while (batch := source.read(1)) is not None:
            outcome += batch.rows
    except InputError as error:
        outcome = str(error)
    print(json.dumps([outcome, mib("VmHWM") - idle, time.process_time()]), flush=True)
    os._exit(0)
"""


def repeated(value, times):
    return pa.DictionaryArray.from_arrays(np.zeros(times, np.int32), [value])


def long_window():
    parameters = zstandard.ZstdCompressionParameters(window_log=30, compression_level=1)
    packer = zstandard.ZstdCompressor(compression_params=parameters).compressobj()
    block = (b"x" * 1023 + b"\n") * 1024
    return b"".join([packer.compress(b"v\n"), *map(packer.compress, [block] * 160), packer.flush()])


def long_xz_window():
    data = bytearray(lzma.compress(b"v\n1\n", preset=0))
    data[16] = 38  # the dictionary's size: 2 GiB
    data[20:24] = zlib.crc32(data[12:20]).to_bytes(4, "little")
    return bytes(data)


def swollen(part):
    data, small = io.BytesIO(), zipfile.ZipFile(io.BytesIO(workbook({"S": [["v"], ["a"]]})))
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in {*small.namelist(), part}:
            archive.writestr(name, b"<si><t/></si>" * MIB if name == part else small.read(name))
    return data.getvalue()


def one_list(length):
    return pa.ListArray.from_arrays([0, length], np.zeros(length, np.int8))


def after_nulls(nulls, times):
    return pa.DictionaryArray.from_arrays(pa.array([None] * nulls + [0] * times), ["x" * MIB])


def last_list(length):
    """999 empty lists, so that the mean says nothing of the longest."""
    return pa.ListArray.from_arrays([0] * 1000 + [length], repeated("x" * MIB, length))


def after_short(short, times, length=MIB):
    """Long values that the first rows and the mean say nothing of."""
    return pa.DictionaryArray.from_arrays(np.repeat([0, 1], [short, times]), ["a", "x" * length])


def after_empty(empty, values):
    return pa.ListArray.from_arrays([0] * (empty + 1) + [len(values)], values)


def encoded(column, encoding="DELTA_BYTE_ARRAY", **options):
    """In as few pages as can be, unless the options say otherwise."""
    options = {"data_page_size": 1 << 30, "max_rows_per_page": 1 << 30, **PLAIN, **options}
    return parquet({"v": column}, use_dictionary=False, column_encoding=encoding, **options)


def wide(columns, column):
    return pa.StructArray.from_arrays([column] * columns, list(map(str, range(columns))))


SYMBOL = [{"name": "v", "type": {"type": "enum", "name": "E", "symbols": ["x" * MIB]}}]
TEXT = [{"name": "v", "type": "string"}]
FLAGS = [{"name": "v", "type": {"type": "array", "items": "boolean"}}]
PLAIN = {"compression": "zstd", "store_schema": False}
#: Each file, and its number of records or a part of its refusal.
CASES = {
    "dictionary.parquet": (lambda: parquet({"v": repeated("x" * MIB, 500)}, **PLAIN), 500),
    "endless.parquet": (
        lambda: parquet({"v": repeated("x" * MIB, 10**6)}, **PLAIN),
        "limit of 1 GiB",
    ),
    "nested.parquet": (
        lambda: parquet(
            {"v": pa.StructArray.from_arrays([repeated("x" * MIB, 40)], ["a"])}, **PLAIN
        ),
        40,
    ),
    "list.parquet": (lambda: parquet({"v": one_list(5 * MIB)}, **PLAIN), "limit of 16 MiB"),
    "one-list.parquet": (lambda: parquet({"v": last_list(1000)}, **PLAIN), "limit of 16 MiB"),
    "late.parquet": (lambda: parquet({"v": after_nulls(5000, 400)}, **PLAIN), 5400),
    "lists.parquet": (lambda: parquet({"v": last_list(3)}, **PLAIN), 1000),
    "most.parquet": (lambda: parquet({"v": one_list(MIB)}, **PLAIN), 1),
    "prefix.parquet": (lambda: encoded(after_short(20_000, 5000, 60_000)), 25_000),
    "prefix-2.parquet": (lambda: encoded(after_short(99, 300), data_page_version="2.0"), 399),
    "prefix-list.parquet": (lambda: encoded(last_list(300)), "limit of 16 MiB"),
    "lengths.parquet": (
        lambda: encoded(repeated("", 40 * MIB), "DELTA_LENGTH_BYTE_ARRAY", row_group_size=1 << 26),
        "limit of 128 MiB",
    ),
    "uneven.parquet": (
        lambda: encoded(after_short(200_000, 120), "PLAIN", data_page_size=1, write_batch_size=8),
        200_120,
    ),
    "pages.parquet": (lambda: encoded(wide(30, repeated("x" * MIB, 15)), "PLAIN"), "of 128 MiB"),
    "run.parquet": (
        lambda: parquet({"v": after_empty(1000, np.zeros(30 * MIB, np.int8))}, **PLAIN),
        "limit of 16 MiB",
    ),
    "runs.parquet": (
        lambda: parquet({"v": after_empty(1000, wide(30, np.zeros(900_000, np.int8)))}, **PLAIN),
        "limit of 16 MiB",
    ),
    "one-list.arrow": (lambda: arrow(pa.table({"v": last_list(1000)}), rows=None), "of 16 MiB"),
    "symbol.avro": (lambda: avro(SYMBOL, [{"v": "x" * MIB}] * 900), "limit of 500 characters"),
    "blank.jsonl.zst": (lambda: zstandard.compress(b'{"v": 1}' + b"\n" * 3 * MIB), 1),
    "blank.zst": (lambda: zstandard.compress(b"\n" * 100 * MIB), "limit of 4 MiB"),
    "comments.csv": (lambda: b"# c\n" * MIB, "limit of 50,000"),
    "dictionary.arrow": (lambda: arrow(pa.table({"v": repeated("x" * MIB, 500)}), rows=500), 500),
    "buffer.arrow": (
        lambda: arrow(pa.table({"v": np.zeros(20 * MIB)}), rows=None, compression="zstd"),
        "limit of 128 MiB",
    ),
    "window.zst": (long_window, "limit of 128 MiB"),
    "window.xz": (long_xz_window, "limit of 128 MiB"),
    "records.jsonl": (lambda: (b'{"v": 1, "w": "' + b"x" * 15 * MIB + b'"}\n') * 2, 2),
    "values.jsonl": (lambda: (b'{"v": 1, "w": [' + b"[]," * 5 * MIB + b"0]}\n") * 2, 2),
    "values.json": (
        lambda: b"[" + (b'{"v": 1, "w": [' + b"[]," * 5 * MIB + b"0]},") * 2 + b"{}]",
        3,
    ),
    "cells.csv": (lambda: b"v,w\n1,2\n" + b"ab," * 5 * MIB + b"\n", 1),
    "block.avro": (lambda: avro(TEXT, [{"v": "x" * 65 * MIB}], codec="deflate"), "limit of 64 MiB"),
    "values.avro": (lambda: avro(FLAGS, [{"v": [True] * MIB}], codec="deflate"), "500,000 values"),
    "texts.xlsx": (lambda: swollen("xl/sharedStrings.xml"), "100 times its size"),
    "sheet.xlsx": (lambda: swollen("xl/worksheets/sheet1.xml"), "100 times its size"),
}


PEAK = """
import re, sys
from streamamp_connectors._cli.main import main
code = main()
print(re.search(r"VmHWM:\\s+(\\d+)", open("/proc/self/status").read())[1], file=sys.stderr)
sys.exit(code)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
@pytest.mark.parametrize("command", [["estimate"], ["watch", "--until-end"]])
def test_a_long_group_name_that_is_repeated(file, command):
    table = {"v": np.arange(30_000), "g": repeated("g" * 20_000, 30_000)}
    words = [file("a.parquet", parquet(table, **PLAIN)), "--field", "v", "--by", "g", "--json"]
    done = subprocess.run(
        [sys.executable, "-c", PEAK, *command, *words],
        capture_output=True,
        check=True,
        timeout=PATIENCE,
    )
    assert [json.loads(line)["events"] for line in done.stdout.splitlines()[-2:]] == [30_000] * 2
    assert int(done.stderr.split()[-1]) < MOST_MIB * 1024


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_memory_and_time_are_bounded(file):
    paths = [str(file(name, make())) for name, (make, _) in CASES.items()]
    done = subprocess.run(
        [sys.executable, "-c", MEASURE, *paths], capture_output=True, text=True, timeout=PATIENCE
    )
    assert done.returncode == 0, done.stderr
    print(done.stdout)
    for name, line in zip(CASES, done.stdout.splitlines(), strict=True):
        outcome, mib, seconds = json.loads(line)
        expected = CASES[name][1]
        assert outcome == expected if isinstance(expected, int) else expected in str(outcome), name
        assert mib < MOST_MIB, name
        assert seconds < MOST_CPU_SECONDS, name


@pytest.mark.parametrize("name", ["a.txt", "a.txt.zst", "a.parquet", "a.arrow"])
def test_a_small_cap_gives_small_batches_of_the_same_records(file, name):
    table = pa.table({"v": [f"{number:015}" for number in range(40_000)]})
    text = "".join(f"{value}\n" for value in table["v"].to_pylist()).encode()
    forms = {"txt": text, "zst": zstandard.compress(text)}
    forms |= {"parquet": parquet(table), "arrow": arrow(table, rows=None)}
    source = FileSource(file(name, forms[name.rpartition(".")[2]]), memory="2MiB")
    source.open([""])
    parts = [batch.columns[""] for batch in iter(lambda: source.read(1), None) if batch.rows]
    source.close()
    assert max(map(len, parts)) < 9000
    assert pa.chunked_array(parts).equals(table["v"])
