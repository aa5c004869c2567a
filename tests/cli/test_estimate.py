import csv
import math
import re
from pathlib import Path

import pytest

import streamamp as sa
from file_support import codes, counted, entropy, refusal, run
from streamamp._display import format_number

FLIGHTS = Path(__file__).parents[2] / "examples" / "flights.csv"


@pytest.fixture(scope="module")
def flights():
    with FLIGHTS.open() as file:
        return list(csv.DictReader(file))


def plugin(result, name="entropy"):
    return result["estimates"][name]["plugin"]


def test_the_main_job(flights):
    tails = [row["tailnum"] for row in flights if row["tailnum"]]
    result = run("estimate", FLIGHTS, "--field", "tailnum", "--json").json
    assert [result[name] for name in ("events", "missing", "malformed", "distinct_seen")] == [
        len(tails),
        len(flights) - len(tails),
        0,
        len(set(tails)),
    ]
    assert result["exact"] is result["complete"] is True
    assert list(result["estimates"]) == ["entropy", "support", "unseen"]
    estimate = result["estimates"]["entropy"]
    assert set(estimate) >= {"value", "low", "high", "fstar", "plugin", "method", "warnings"}
    assert estimate["plugin"] == pytest.approx(entropy(tails))
    whole_year = 7.839
    assert abs(estimate["value"] - whole_year) < abs(estimate["plugin"] - whole_year) / 3


def test_the_table_shows_the_figures_of_the_json():
    words = ("estimate", FLIGHTS, "--field", "tailnum")
    text, estimate = run(*words).out, run(*words, "--json").json["estimates"]["entropy"]
    assert re.search(r"property +estimate +95% interval +f\* +plug-in", text)
    shown = [re.escape(format_number(estimate[n])) for n in ("value", "low", "fstar", "plugin")]
    assert re.search(r"entropy \(nats\) +" + ".+".join(shown), text)
    assert "3,340 events, 1,795 distinct items seen, 28 missing" in text
    assert re.search(r"About \d\d% of the source is still unseen", text)
    assert text.splitlines()[-1] == run(*words, "--method", "plugin").out.splitlines()[-1]


def test_an_unbounded_support_is_a_note_that_names_the_flag():
    words = ("estimate", FLIGHTS, "--field", "tailnum", "--json")
    plain, bounded = run(*words), run(*words, "--property", "support:1e-6")
    assert plain.json["estimates"]["support"]["high"] is None
    assert "--property support:1e-6" in plain.err
    assert "warning" not in plain.err
    (estimate,) = bounded.json["estimates"].values()
    assert estimate["low"] < estimate["value"] < estimate["high"]
    assert bounded.err == ""


def test_a_run_repeats_and_agrees_with_python(flights):
    sketch = sa.Sketch(seed=5)
    sketch.update_many([row["dest"] for row in flights])
    expected = sketch.snapshot().estimate(sa.Entropy(base=2), "fstar", 0.8).to_dict()
    flags = ("--field", "dest", "--property", "entropy:2", "--method", "fstar", "--json")
    words = ("estimate", FLIGHTS, *flags, "--confidence", "0.8")
    assert run(*words, "--seed", 5).json["estimates"] == {"entropy:2": expected}
    assert run(*words).json == run(*words).json != run(*words, "--seed", 5).json


def test_several_fields_make_a_composite(file):
    path = file("a.csv", 'x,y\na,bc\nab,c\n"a,b",c\na,"b,c"\na,bc\na,\n')
    result = counted(path, "--field", "x", "--field", "y")
    assert (result["events"], result["distinct_seen"], result["missing"]) == (5, 4, 1)


def test_words(file):
    path = file("a.txt", "“To be, or not—to BE?” ...\n\nDon’t; don't well-made Cafe\u0301 café\n")
    words = "to be or not to be don't don't well-made café café".split(" ")  # noqa: SIM905
    result = counted(path, "--words")
    assert (result["events"], result["missing"]) == (len(words), 0)
    assert plugin(result) == pytest.approx(entropy(words))
    path = file("a.csv", "text,n\nred fox,2\nRed,3\n")
    result = counted(path, "--words", "--field", "text", "--count-field", "n")
    assert plugin(result) == pytest.approx(entropy({"red": 5, "fox": 2}))


def test_words_of_one_endless_line(file):
    result = counted(file("a.txt", ("x" * 999 + " ") * 20_000), "--words")
    assert (result["events"], result["distinct_seen"], result["malformed"]) == (20_000, 1, 0)


@pytest.mark.parametrize("twin", ["O'Hare ", "O’Hare", "\x1b[1mO'Hare\x1b[0m"])
def test_items_that_only_look_alike_get_a_warning(file, twin):
    result = counted(file("a.txt", f"O'Hare\n{twin}\n"))
    assert (result["distinct_seen"], codes(result)) == (2, ["similar-items"])


def test_trim(file):
    result = counted(file("a.csv", "id,v\n1,a \n2,a\n3, \n"), "--field", "v", "--trim")
    assert (result["distinct_seen"], result["missing"], codes(result)) == (1, 1, [])


def test_malformed_records_are_counted_and_the_first_few_placed(file):
    path = file("a.jsonl", '{"v": 1}\n' * 20 + "oops\n" * 7 + '{"v": 2}\n')
    outcome = run("estimate", path, "--field", "v", "--json")
    assert (outcome.code, outcome.json["events"], outcome.json["malformed"]) == (0, 21, 7)
    assert len(outcome.json["problems"]) == 5
    assert "a.jsonl, line 21: not valid JSON" in outcome.err
    assert "2 more" in outcome.err
    strict = run("estimate", path, "--field", "v", "--strict")
    assert (strict.code, strict.out) == (1, "")
    assert "a.jsonl, line 21" in strict.err


def test_a_failure_midway_shows_what_was_counted_and_saves_nothing(file):
    sources = file("a.csv", "v,n\na,1\nb,2\n"), file("b.csv", "w,n\nc,1\n")
    outcome = run("estimate", *sources, "--field", "v", "--json", "--save", "s")
    assert (outcome.code, outcome.json["events"], outcome.json["complete"]) == (1, 2, False)
    assert "b.csv: there is no field 'v'" in outcome.err
    assert not Path("s").exists()


def test_several_sources_are_counted_together(file):
    result = counted(file("a.txt", "a\nb\n"), file("empty.txt", ""), file("b.txt", "b\nc"))
    assert (result["events"], result["distinct_seen"], codes(result)) == (4, 3, ["empty-source"])


def test_past_the_memory_cap(file):
    path = file("a.txt", "".join(f"{n}\n" for n in range(50_000)))
    result = counted(path, "--memory", "64KiB")
    assert (result["events"], result["exact"]) == (50_000, False)
    assert result["distinct_seen"] == pytest.approx(50_000, rel=0.15)
    assert "--memory gives more" in run("estimate", path, "--memory", "64KiB").out


def test_a_reference_adds_l1_and_kl(file):
    path = file("a.txt", "a\n" * 300 + "b\n" * 100)
    result = counted(path, "--reference", file("q.csv", "item,weight\na,1\nb,1\n"))
    assert plugin(result, "l1") == pytest.approx(0.5)
    assert plugin(result, "kl") == pytest.approx(0.75 * math.log(1.5) + 0.25 * math.log(0.5))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["absent.csv"], "absent.csv: No such file"),
        (["empty.txt"], "empty.txt: there is no record to count"),
        (["header.csv", "--field", "a"], "header.csv: there is no record to count"),
        (["-", "-"], "only once"),
        (["s3://bucket/key"], "s3:// cannot be read"),
        (["a.txt", "--property", "entropie"], "choose from entropy"),
        (["a.txt", "--property", "kl"], "needs --reference"),
        (["a.txt", "--property", "KL"], "needs --reference"),
        (["a.txt", "--memory", "lots"], "'lots'"),
        (["a.txt", "--encoding", "rot13"], "--encoding 'rot13' is unknown"),
        (["a.txt", "--words", "--field", "a", "--field", "b"], "one --field"),
        (["a.txt", "--format", "lines", "--field", "a"], "has no fields"),
    ],
)
def test_refusals(file, words, message):
    file("a.txt", "a\n"), file("empty.txt", ""), file("header.csv", "a,b\n")
    assert message in refusal("estimate", *words)


@pytest.mark.parametrize(
    "flags",
    [
        ["--confidence", "95"],
        ["--seed", "-1"],
        ["--delimiter", "::"],
        ["--plot", "a.gif"],
        ["--js"],
    ],
)
def test_a_bad_flag_is_a_usage_error(flags):
    outcome = run("estimate", FLIGHTS, *flags)
    assert outcome.code == 2
    assert flags[0] in outcome.err.splitlines()[-1]


@pytest.mark.parametrize(
    ("events", "sentence"),
    [
        (5, "Up to 55% of the source may still be unseen"),
        (1000, "Up to 0.28% of the source may still be unseen"),
        (100_000, "Almost nothing is unseen"),
    ],
)
def test_no_item_seen_once_does_not_prove_that_nothing_is_unseen(file, events, sentence):
    assert sentence in run("estimate", file("same.txt", "a\n" * events)).out
