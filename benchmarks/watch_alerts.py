"""How often change alerts are false, and how often they catch an incident in its first window.

    python benchmarks/watch_alerts.py [--log ACCESS_LOG] [--windows N] [--trials N]

Volume swings tenfold: at random, in steps and in a daily cycle. The targets are at most 1% of a
steady source's windows, and 5% of a real log's.

A flood adds events from one new item, as a multiple of the window's own. A scan adds 3,000 new
items, with one event each. Each trial puts one incident after a random 8 to 60 ordinary windows.
"""

import argparse
from array import array
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import streamamp as sa
from streamamp_connectors.watch import Watch, _changes

NEW = 10**9
INCIDENTS = {
    "Flood, 1×": lambda window: np.append(window, np.full(len(window), NEW)),
    "Flood, 4×": lambda window: np.append(window, np.full(4 * len(window), NEW)),
    "Flood, 10×": lambda window: np.append(window, np.full(10 * len(window), NEW)),
    "Scan": lambda window: np.append(window, NEW + np.arange(3000)),
}


def simulated(windows: int) -> Iterator[tuple[str, list[list[np.ndarray]]]]:
    """Each source, with a stream for each way in which its volume swings tenfold."""
    rng = np.random.default_rng(0)
    swings = [
        10 ** rng.random(windows),
        10.0 ** (np.arange(windows) // 20 % 2),
        5.5 - 4.5 * np.cos(np.arange(windows) * np.pi / 12),
    ]
    sources = [  # name, items, Zipf's exponent, visits in a quiet window, events in a visit
        ("Zipf(1), 100,000 items", 100_000, 1.0, 1000, 1),
        ("Zipf(1), 1,000 items", 1000, 1.0, 100, 1),
        ("20 equal items", 20, 0.0, 100, 1),
        ("10,000 equal items", 10_000, 0.0, 300, 1),
        ("Bursts of 5 from Zipf(0.8)", 100_000, 0.8, 30, 5),
        ("Bursts of 10 from Zipf(1)", 1000, 1.0, 100, 10),
    ]
    for name, items, exponent, visits, burst in sources:
        cumulative = np.cumsum(np.arange(1, items + 1) ** -exponent)
        streams = [[] for _ in swings]
        for stream, volumes in zip(streams, swings, strict=True):
            for volume in volumes:
                drawn = np.searchsorted(
                    cumulative, rng.random(round(visits * volume)) * cumulative[-1]
                )
                stream.append(np.repeat(drawn, rng.geometric(1 / burst, len(drawn))))
        yield name, streams


def hours_of(log: Path) -> list[np.ndarray]:
    hours, numbers = defaultdict(list), {}
    for line in log.read_text().splitlines():
        client, _, _, time = line.split()[:4]
        hours[time[:15]].append(numbers.setdefault(client, len(numbers)))
    return [np.array(clients) for clients in hours.values()]


def alerting_windows(stream: list[np.ndarray]) -> list[int]:
    quick = {"properties": "entropy", "method": "plugin", "confidence": None, "every": "1d"}
    # Forecasts would take most of the time, and no alert reads them.
    sa.Snapshot.forecast = lambda *_, **__: []
    watch, reports = Watch(field="item", window="1h", time_field="time", **quick), []
    for hour, items in enumerate(stream):
        reports += watch.update_many({"item": items, "time": np.full(len(items), hour * 3600)})
    return [hour for hour, report in enumerate(reports + watch.close()) if report["alerts"]]


def snapshot_of(items: np.ndarray) -> sa.Snapshot:
    sketch = sa.Sketch(seed=0)
    sketch.update_many(items)
    return sketch.snapshot()


def caught(stream: list[np.ndarray], trials: int) -> list[float]:
    """The share of each kind of incident that alerts. The rule is called directly, for speed."""
    snapshots = [snapshot_of(items) for items in stream]

    def look(snapshot: sa.Snapshot, at: int) -> tuple:
        drift = {**sa.compare(snapshot, snapshots[at - 1]).to_dict(), "against": "previous"}
        return _changes.shape_of(snapshot, drift), drift

    shapes = [look(snapshot, at)[0] for at, snapshot in enumerate(snapshots)]
    rng, hits = np.random.default_rng(1), np.zeros(len(INCIDENTS))
    for _ in range(trials):
        length = rng.integers(8, min(61, len(stream) - 1))
        at, past = rng.integers(length + 1, len(stream)), array("f")
        for shape in shapes[at - length : at]:
            _changes.remember(shape, past)
        for kind, incident in enumerate(INCIDENTS.values()):
            hits[kind] += bool(_changes.judge(*look(snapshot_of(incident(stream[at])), at), past))
    return list(hits / trials)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--log", type=Path, help="an access log, to watch its clients by the hour")
    parser.add_argument("--windows", type=int, default=300)
    parser.add_argument("--trials", type=int, default=50)
    args = parser.parse_args()
    print("| Stream | Windows that alert |", " | ".join(INCIDENTS), "|")
    print("|---|--:|" + "--:|" * len(INCIDENTS))
    logs = [(args.log.name, [hours_of(args.log)])] if args.log else []
    for name, streams in (*logs, *simulated(args.windows)):
        hits = np.mean([caught(stream, args.trials) for stream in streams], axis=0)
        alerts = sum(len(alerting_windows(stream)) for stream in streams)
        shares = " | ".join(f"{share:.0%}" for share in hits)
        print(f"| {name} | {alerts} of {sum(map(len, streams))} | {shares} |", flush=True)


if __name__ == "__main__":
    main()
