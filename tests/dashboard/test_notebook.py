"""A snapshot as a notebook shows it, and as a data frame."""

import math
from xml.etree import ElementTree

import numpy as np
import pytest

import streamamp as sa

NUMBERS = ["value", "low", "high", "fstar", "plugin"]


def snapshot_of(items):
    sketch = sa.Sketch(seed=0)
    sketch.update_many(items)
    return sketch.snapshot()


@pytest.fixture(scope="module")
def snapshot():
    return snapshot_of([*np.random.default_rng(0).integers(500, size=2000).tolist(), None])


def shown(snapshot):
    """The display's elements. Parsing fails on a tag left open, or on text left unescaped."""
    return ElementTree.fromstring(f"<div>{snapshot._repr_html_()}</div>")


def test_a_notebook_shows_the_counts_and_each_estimate(snapshot):
    display = shown(snapshot)
    assert "2,000 events" in display.findtext(".//caption")
    rows = {row[0].text: row for row in display.iter("tr")}
    for name in ("entropy", "support", "unseen"):
        value = float(rows[name].findtext(".//b").replace(",", ""))
        assert value == pytest.approx(snapshot.estimate(name).value, rel=1e-2)


def test_a_data_frame_has_a_row_for_each_property(snapshot):
    table = snapshot.to_frame(["entropy", sa.Coverage(1000), "unseen"])
    assert list(table.index) == ["entropy", "coverage:1000", "unseen"]
    assert (table[NUMBERS].dtypes == np.float64).all()
    assert table.loc["entropy", "value"] == pytest.approx(math.log(500), abs=0.1)
    assert table.loc["entropy", "plugin"] == snapshot.estimate("entropy").plugin
    assert table.loc["entropy", "unit"] == "nats"
    assert math.isnan(table.loc["unseen", "fstar"])


@pytest.mark.parametrize("items", [[], ["<script>"], ["a"] * 50, list(range(50))])
def test_a_degenerate_snapshot_shows_its_warnings_and_no_nan(items):
    snapshot = snapshot_of(items)
    text = " ".join(shown(snapshot).itertext())
    assert not {"nan", "None", "inf"} & set(text.split())
    table = snapshot.to_frame()
    assert table["value"].isna().all() == (not items)
    for name, codes in table["warnings"].items():
        warnings = snapshot.estimate(name).warnings
        assert codes == [warning.code for warning in warnings]
        assert all(warning.message in text for warning in warnings)
