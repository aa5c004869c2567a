"""--save, merge and compare."""

import itertools
from pathlib import Path

import numpy as np
import pytest

import streamamp as sa
from file_support import counted, entropy, refusal, run

SHARDS = {"a": list("aabbbc"), "b": list("cdde"), "c": list("aaf")}


def lines(items):
    return "".join(f"{item}\n" for item in items)


@pytest.fixture
def shards(file):
    for name, items in SHARDS.items():
        counted(file(f"{name}.txt", lines(items)), "--save", name)
    sa.Sketch().save("empty")


@pytest.mark.usefixtures("shards")
class TestMerge:
    def test_any_order_and_an_empty_shard_give_the_whole(self):
        for order in itertools.permutations(["a", "b", "empty"]):
            summary = run("merge", *order, "c", "--save", "sum", "--json").json
            assert (summary["events"], summary["distinct_seen"]) == (13, 6)
            plugin = counted("sum")["estimates"]["entropy"]["plugin"]
            assert plugin == pytest.approx(entropy(itertools.chain(*SHARDS.values())))

    def test_a_saved_sketch_continues_as_if_it_had_never_stopped(self):
        assert counted("a", "b.txt", "--save", "a") == counted("a.txt", "b.txt")
        assert counted("a")["events"] == 10

    def test_the_result_has_the_largest_cap_unless_told(self):
        counted("a.txt", "--memory", "1MiB", "--save", "small")
        assert run("merge", "small", "b", "--save", "sum").out.startswith("sum: 10 events")
        assert sa.Sketch.load("sum").memory == 64 << 20
        run("merge", "small", "b", "--save", "sum", "--memory", "8KiB")
        assert sa.Sketch.load("sum").memory == 8 << 10

    def test_hash_seeds(self):
        counted("a.txt", "--hash-seed", 77, "--save", "other")
        assert "other has hash seed 77, but a has 0" in refusal(
            "merge", "a", "other", "--save", "s"
        )
        assert "hash seed 77" in refusal("compare", "a", "other")
        assert counted("other", "a.txt")["distinct_seen"] == 3
        assert run("compare", "a.txt", "other", "--json").json["plugin"] == 0
        assert counted("a.txt", "--reference", "other")["estimates"]["l1"]["plugin"] < 1e-12

    def test_refusals_leave_files_alone(self, file):
        file("cut", Path("a").read_bytes()[:-3])
        assert "cut: " in refusal("merge", "a", "cut", "--save", "b")
        assert "a.txt is not a saved sketch" in refusal("merge", "a", "a.txt", "--save", "b")
        assert counted("b")["events"] == 4
        assert "overwrite" in refusal("estimate", "a.txt", "--save", "a.txt")
        assert "overwrite" in refusal("estimate", "--save", "a.txt", "b.txt")
        assert Path("a.txt").read_text() == lines(SHARDS["a"])
        assert "no folder" in refusal("estimate", "a.txt", "--save", "absent/s")


def test_compare_two_samples_of_one_source(file):
    random = np.random.default_rng(1)
    a, b = (file(name, lines(random.integers(3000, size=5000))) for name in "ab")
    result = run("compare", a, b, "--json").json
    assert 0 <= result["distance"] < 0.2 < 0.7 < result["plugin"]
    assert result["p_value"] > 0.01
    assert "could well differ this much" in run("compare", a, b).out


def test_compare_a_sketch_with_a_file_of_another_source(file):
    counted(file("a.txt", "x\n" * 500 + "y\n" * 500), "--save", "a")
    b = file("b.csv", "v,n\nx,100\ny,900\n,3\nbad\n")
    words = ("compare", "a", b, "--field", "v", "--count-field", "n")
    result = run(*words, "--json").json
    assert result["distance"] == pytest.approx(0.8, abs=0.02)
    assert result["p_value"] < 1e-4
    assert [result["b"][name] for name in ("source", "missing", "malformed")] == ["b.csv", 3, 1]
    assert "about 40% of the events" in run(*words).out


def test_compare_with_nothing(file):
    sa.Sketch().save("empty")
    outcome = run("compare", "empty", file("a.txt", "a\n"), "--json")
    assert outcome.json["distance"] is None
    assert "nothing to compare" in outcome.err


@pytest.mark.usefixtures("shards")
class TestWhatASavedSketchCannotGive:
    @pytest.mark.parametrize("flags", [["--field", "dest"], ["--words"], ["--count-field", "n"]])
    def test_another_field(self, flags):
        outcome = run("estimate", "a", *flags)
        assert outcome.out.splitlines()[0] == "a"
        for each in (outcome, run("compare", "a", "b", *flags)):
            assert each.err.count(f"{flags[0]} does not apply to a saved sketch") == 1

    def test_a_field_is_for_the_files_beside_it(self, file):
        table = file("t.csv", "item,weight\na,1\nb,2\nc,3\n")
        for words in (["estimate", table], ["compare", table], ["estimate", "--reference", table]):
            outcome = run(words[0], "a", *words[1:], "--field", "item")
            assert outcome.code == 0
            assert "does not apply" not in outcome.err

    def test_names(self):
        for name, start in (("x", 0), ("y", 50)):
            sketch = sa.Sketch()
            sketch.update_many(dict.fromkeys(range(start, start + 50), 100))
            sketch.save(name)
        assert "x was saved without --top" in run("estimate", "x", "--top", "3").err
        outcome = run("compare", "x", "y", "--top", "3")
        assert "y was saved without --top" in outcome.err
        assert "No frequent item moved" not in outcome.out

        counted("a.txt", "--top", "3", "--save", "named")
        outcome = run("compare", "named", "a.txt", "--top", "3")
        assert "--top" not in outcome.err
        assert "No frequent item moved" in outcome.out
