import csv
import re

from spark_connector.support import EXAMPLES, counts_of, load_example, on_one_machine


def tail_numbers():
    with (EXAMPLES / "flights.csv").open() as file:
        return [row["tailnum"] or None for row in csv.DictReader(file)]


def test_the_docs_page_runs(spark, capsys):
    page = (EXAMPLES.parent / "docs" / "spark.md").read_text()
    blocks = re.findall(r"tests/spark_connector runs it -->\n```python\n(.*?)```", page, re.DOTALL)
    names = {}
    exec("".join(blocks).replace('"examples/', f'"{EXAMPLES.as_posix()}/'), names)
    expected = on_one_machine(tail_numbers())
    assert counts_of(names["planes"]) == counts_of(names["everything"]) == expected
    assert "JFK" in capsys.readouterr().out


def test_the_example_runs(spark, capsys, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    load_example("spark_flights").main(spark)
    printed = capsys.readouterr().out
    assert f"by {len(set(tail_numbers()) - {None}):,} planes" in printed
    assert "JFK" in printed
