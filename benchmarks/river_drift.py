"""The river drift detector's false alarms and delays, beside ADWIN on river's Entropy.

python benchmarks/river_drift.py
"""

import numpy as np
from river import drift, stats

from streamamp_connectors.river import DriftDetector

STEADY, BEFORE, AFTER, RUNS = 500_000, 10_100, 5000, 20


class EntropyIntoAdwin:
    def __init__(self):
        self.entropy, self.adwin = stats.Entropy(), drift.ADWIN()

    def update(self, item):
        self.entropy.update(item)
        self.adwin.update(self.entropy.get())
        self.drift_detected = self.adwin.drift_detected


def alarms(detector, items):
    for index, item in enumerate(items.tolist()):
        detector.update(item)
        if detector.drift_detected:
            yield index


def draw(rng, events, items=10_000, exponent=1.0):
    weights = np.arange(1.0, items + 1) ** -exponent
    return rng.choice(items, events, p=weights / weights.sum())


def with_share(rng, share, others):
    return np.where(rng.random(AFTER) < share, others, draw(rng, AFTER))


CHANGES = {
    "All new items, with the same entropy": lambda rng: draw(rng, AFTER) + 10**6,
    "One new item takes 10% of events": lambda rng: with_share(rng, 0.1, -1),
    "Items never seen before take 30%": lambda rng: with_share(rng, 0.3, -1 - np.arange(AFTER)),
    "The exponent moves from 1 to 1.2": lambda rng: draw(rng, AFTER, exponent=1.2),
}


def main():
    rng = np.random.default_rng(0)
    print(f"| Unchanged source, {STEADY:,} events | Alarms | ADWIN on river's `Entropy` |")
    print("|---|---|---|")
    for items, exponent in [(10, 0), (1000, 0), (10_000, 1), (1_000_000, 1)]:
        stream = draw(rng, STEADY, items, exponent)
        ours, theirs = (
            len(list(alarms(kind(), stream))) for kind in (DriftDetector, EntropyIntoAdwin)
        )
        print(f"| {'Zipf(1)' if exponent else 'Uniform'}, {items:,} items | {ours} | {theirs} |")
    print(
        "\n| Change to Zipf(1) over 10,000 items | Found | Median delay, in events |\n|---|---|---|"
    )
    for name, after in CHANGES.items():
        delays = []
        for _ in range(RUNS):
            stream = np.concatenate([draw(rng, BEFORE), after(rng)])
            delays += [i + 1 - BEFORE for i in alarms(DriftDetector(), stream) if i >= BEFORE][:1]
        print(f"| {name} | {len(delays)} of {RUNS} | {np.median(delays):.0f} |", flush=True)


if __name__ == "__main__":
    main()
