"""What windows, groups and a state file cost a watch, against an all-time watch of one field.

    python benchmarks/watch.py [--events N]

Batches of Arrow strings are made beforehand, so reading costs nothing and hides nothing. "Counting"
leaves out the time spent on estimates; "with estimates" is the whole run, with the default
properties, intervals and drift for every group of every window.
"""

import argparse
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from streamamp_connectors._source import Batch, Progress
from streamamp_connectors.watch import Watch
from streamamp_connectors.watch._engine import Engine

BATCH, USERS, DISTINCT_BATCHES = 4096, 100_000, 256
START, WINDOWS = 1_700_000_100, 4
TIMED = {"window": "5m", "time_field": "time"}
CASES = {
    "all time": {},
    "all time, with a state file": {"state": True},
    "windows by event time": TIMED,
    "sliding windows by event time": {**TIMED, "slide": "1m"},
    "100 groups": {"by": "tenant"},
    "windows by count, 100 groups": {"window": "count", "by": "tenant"},
    "windows by event time, 100 groups": {**TIMED, "by": "tenant"},
    "the same, with a state file": {**TIMED, "by": "tenant", "state": True},
}


def make_batches(events: int) -> list[Batch]:
    rng = np.random.default_rng(0)
    weights = 1 / np.arange(1, USERS + 1)
    names = {
        "user": (pa.array([f"user-{n:08}" for n in range(USERS)]), weights / weights.sum()),
        "tenant": (pa.array([f"tenant-{n}" for n in range(100)]), None),
    }
    columns = {
        name: values.take(rng.choice(len(values), BATCH * DISTINCT_BATCHES, p=chances))
        for name, (values, chances) in names.items()
    }
    batches = []
    for number in range(events // BATCH):
        at = number % DISTINCT_BATCHES * BATCH
        batch = {name: column[at : at + BATCH] for name, column in columns.items()}
        elapsed = (number * BATCH + np.arange(BATCH)) * (WINDOWS * 300_000) // events
        batch["time"] = pa.array(START * 1000 + elapsed)
        batches.append(Batch(batch, BATCH, position={"batch": number}))
    return batches


class Replay:
    def __init__(self, batches: list[Batch]) -> None:
        self._batches: Iterator[Batch] = iter(batches)

    def identity(self) -> dict[str, str]:
        return {"name": "replay"}

    def read(self, timeout: float) -> Batch | None:
        return next(self._batches, None)

    def progress(self) -> Progress:
        return Progress()

    def open(self, *_: object) -> None:
        """Nothing to open, acknowledge or close."""

    checkpointed = close = open


def measure(batches: list[Batch], settings: dict) -> tuple[float, float]:
    """CPU seconds without the estimates, and with them."""
    estimating, report = 0.0, Engine._report

    def timed_report(*arguments, **keywords):
        nonlocal estimating
        began = time.process_time()
        result = report(*arguments, **keywords)
        estimating += time.process_time() - began
        return result

    with tempfile.TemporaryDirectory() as scratch:
        settings = {**settings, "state": Path(scratch, "s.db") if "state" in settings else None}
        if settings.get("window") == "count":
            settings["window"] = len(batches) * BATCH // WINDOWS
        watch = Watch(field="user", **settings)
        Engine._report = timed_report
        began = time.process_time()
        watch.run(Replay(batches))
        total = time.process_time() - began
        Engine._report = report
    assert watch.health()["events"] == len(batches) * BATCH
    return total - estimating, total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--events", type=int, default=40_000_000)
    parser.add_argument("--repeats", type=int, default=2)
    args = parser.parse_args()
    batches = make_batches(args.events)
    print(f"{len(batches) * BATCH:,} events in batches of {BATCH:,}; {WINDOWS} windows.\n")
    print("| Watch | Million events a second | Counting | With estimates |")
    print("|---|--:|--:|--:|")
    base = None
    for name, settings in CASES.items():
        counting, total = np.min([measure(batches, settings) for _ in range(args.repeats)], axis=0)
        base = base or (counting, total)
        rate = len(batches) * BATCH / total / 1e6
        ratios = f"{counting / base[0]:.2f}× | {total / base[1]:.2f}×"
        print(f"| {name} | {rate:.1f} | {ratios} |", flush=True)


if __name__ == "__main__":
    main()
