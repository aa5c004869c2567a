"""What bursts do: the start of a real stream against a random sample of it, of the same size."""

from pathlib import Path

import numpy as np
from scipy import stats

import streamamp as sa


def burst_table(path: Path, trials: int) -> list[list[str]]:
    """For the first word of each line, which in an access log is the client."""
    with path.open("rb") as file:
        _, stream = np.unique(
            [line.split()[0] for line in file if line.strip()], return_inverse=True
        )
    truth, rng = stats.entropy(np.bincount(stream)), np.random.default_rng(0)
    rows = [["Events", "Drawn", "auto", "Plug-in", f"Intervals that hold {truth:.3f}"]]
    for n in (len(stream) // 20, len(stream) // 10, len(stream) // 4):
        starts = np.linspace(0, len(stream) - n, trials).astype(int)
        for label, samples in {
            "the first ones": [stream[:n]],
            "in a row, from anywhere": [stream[start : start + n] for start in starts],
            "at random": [rng.choice(stream, n) for _ in range(trials)],
        }.items():
            estimates = [
                sa.Snapshot.from_counts(np.bincount(s)).estimate("entropy") for s in samples
            ]
            value, plugin, held = np.mean(
                [(e.value, e.plugin, e.low <= truth <= e.high) for e in estimates], axis=0
            )
            rows.append([f"{n:,}", label, f"{value:.2f}", f"{plugin:.2f}", f"{held:.0%}"])
    return rows
