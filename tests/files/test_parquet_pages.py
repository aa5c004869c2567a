"""What a Parquet column's pages are said to hold, against what was written."""

import io

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest

from file_support import parquet
from streamamp_connectors._sources.files.formats.parquet_pages import Pages


@pytest.fixture(params=["none", "snappy", "gzip", "brotli", "zstd", "lz4"])
def codec(request):
    return request.param


@pytest.fixture(params=["1.0", "2.0"])
def pages(request, codec):
    def write(values, **options):
        options |= {"compression": codec, "data_page_version": request.param}
        file = io.BytesIO(parquet({"v": values}, max_rows_per_page=30_000, **options))
        found = pyarrow.parquet.ParquetFile(file)
        return Pages(file, found.metadata.row_group(0).column(0), found.schema.column(0))

    return write


@pytest.mark.parametrize("usual", [2, 9, 300])
def test_the_longest_list(pages, usual):
    lengths = np.random.default_rng(usual).integers(0, usual, 100_000 // usual)
    offsets = np.append(0, lengths.cumsum())
    lists = pa.ListArray.from_arrays(offsets, np.zeros(offsets[-1], np.int8))
    assert pages(lists).longest_list() == lengths.max()
    pairs = pa.ListArray.from_arrays(np.arange(0, len(lists), 2), lists)
    assert pages(pairs).longest_list() == max(
        sum(len(one) or 1 for one in two) for two in pairs.tolist()
    )


@pytest.mark.parametrize("place", [0, 127, 128, 16_384, 29_998, 39_999])
def test_the_longest_prefix(pages, place):
    texts = [None if n % 7 == 6 else "x" * (n * n % 41) for n in range(40_000)]
    texts[place:place] = ["y" * 777] * 2
    found = pages(texts, use_dictionary=False, column_encoding="DELTA_BYTE_ARRAY")
    assert (found.longest_prefix(), found.longest_entry(), found.longest_list()) == (777, 0, 1)


@pytest.mark.parametrize("longest", [3, 16, 127, 128, 2000])
def test_the_longest_entry(pages, longest):
    texts = ["\0" * (n % longest) + "\n" for n in range(0, 9000, 7)] + ["z" * longest, ""]
    assert longest <= pages(texts).longest_entry() < longest + 16
