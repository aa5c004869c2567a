import re
import runpy
from pathlib import Path


def test_the_pipeline_example_learns_and_reports_the_move(capsys):
    runpy.run_path(Path(__file__).parents[2] / "examples/river_pipeline.py", run_name="__main__")
    output = capsys.readouterr().out
    assert re.findall(r"Request (\d),\d+: the pages have changed", output) == ["3"]
    assert float(re.search(r"BalancedAccuracy: ([\d.]+)%", output)[1]) > 85


def test_the_monitor_example_names_both_faults(capsys):
    runpy.run_path(Path(__file__).parents[2] / "examples/river_monitor.py", run_name="__main__")
    output = capsys.readouterr().out
    drifts = re.findall(r"Record (\d),[12]\d\d: (\w+):", output)
    assert drifts == [("2", "load_time"), ("4", "empty_server_form_handler")]
    nats = {name: float(value) for value, name in re.findall(r"(\d\.\d{3}) (\w+)\n", output)}
    assert nats["page_id"] == 0
    assert nats["empty_server_form_handler"] == max(nats.values()) > 0.2
    assert nats["load_time"] > 0.1
