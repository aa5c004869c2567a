"""Repeats the paper's experiments, adds real populations and peers, and draws the plots.

python benchmarks/accuracy --plots docs/images
"""

import argparse
from collections.abc import Iterable
from pathlib import Path

import experiments
import numpy as np
import plots
from bursts import burst_table
from experiments import FULL_LOG, PROPERTIES, ROOT_LOG, Case, Result
from scipy import stats

_OURS = ("auto", "fstar", "fstar-pooled")


def print_table(rows: list[list[str]]) -> None:
    for row in [rows[0], ["---"] * len(rows[0]), *rows[1:]]:
        print(f"| {' | '.join(row)} |")
    print(flush=True)


def ratio_cell(cells: list[Result], estimator: str) -> str:
    # Below a thousandth the ratio says nothing more, and would take over the geometric mean.
    ratios = [max(cell.errors[estimator] / cell.errors["plug-in"], 1e-3) for cell in cells]
    return f"{stats.gmean(ratios):.3f} ({max(ratios):.2f})"


def summary(results: list[Result]) -> list[list[str]]:
    rows = [["Property", *_OURS, "Peers", "Amplification: auto, fstar", "Intervals that hold"]]
    for prop in PROPERTIES:
        cells = [cell for cell in results if cell.prop == prop and cell.errors["plug-in"] > 0]
        peers = [name for name in cells[0].amplification if name not in (*_OURS, "plug-in")]
        gains = [np.median([cell.amplification[name] for cell in cells]) for name in _OURS[:2]]
        rows.append(
            [
                prop,
                *(ratio_cell(cells, name) for name in _OURS),
                ", ".join(f"{name} {ratio_cell(cells, name)}" for name in peers),
                ", ".join(f"{gain:.1f}×" for gain in gains),
                f"{np.mean([cell.held for cell in cells]):.0%}",
            ]
        )
    return rows


def claims(results: list[Result]) -> list[list[str]]:
    """How often each estimator's error is at most 1.1 times the plug-in's with more events."""
    rows = [["As accurate as", *_OURS]]
    for rival in ("plug-in", ROOT_LOG, FULL_LOG):
        wins = [sum(r.errors[name] <= 1.1 * r.errors[rival] for r in results) for name in _OURS]
        rows.append([rival, *(f"{count} of {len(results)}" for count in wins)])
    rivals = [
        (r, min(r.errors[name] for name in peers))
        for r in results
        if (peers := r.amplification.keys() - {*_OURS, "plug-in"})
    ]
    wins = [sum(r.errors[name] <= 1.1 * best for r, best in rivals) for name in _OURS]
    return [*rows, ["the best peer", *(f"{count} of {len(rivals)}" for count in wins)]]


def measure(title: str, cases: Iterable[Case], trials: int) -> list[Result]:
    results = [result for case in cases for result in experiments.run_case(case, trials)]
    print(f"{title}. RMSE over the plug-in's: geometric mean (worst).\n")
    print_table(summary(results))
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--plots", type=Path, default=Path("build/accuracy"), metavar="FOLDER")
    parser.add_argument("--profiles", type=Path, metavar="FILE", help=experiments.profiles.__doc__)
    parser.add_argument("--log", type=Path, metavar="FILE", help="an access log, to measure bursts")
    args = parser.parse_args()
    args.plots.mkdir(parents=True, exist_ok=True)

    paper = measure("The paper's distributions", experiments.paper_cases(), args.trials)
    print_table(claims(paper))
    for prop in PROPERTIES:
        cells = [cell for cell in paper if cell.prop == prop]
        plots.draw_errors(cells, prop.capitalize(), args.plots / f"paper-{prop}.png")
    flights = experiments.flights()
    real = measure("nycflights13", experiments.population_cases(flights), args.trials)
    entropies = [cell for cell in real if cell.prop == "entropy"]
    plots.draw_errors(entropies, "Entropy", args.plots / "flights-entropy.png")
    plots.draw_settling(flights["tail numbers"], args.plots / "settling.png")
    if args.profiles:
        cases = experiments.population_cases(experiments.profiles(args.profiles))
        measure(args.profiles.name, cases, args.trials)
    if args.log:
        print_table(burst_table(args.log, args.trials))


main()
