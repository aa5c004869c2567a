"""Windows and groups beside DuckDB and ClickHouse, and their memory, each as a whole process.

    python benchmarks/groups.py [speed] [live] [reference] [memory]

The events are Zipf(1) over a million text items. A watch gives every group its estimates,
intervals, f*, drift and alerts, with order on. The peers give the plug-in entropy and the distinct
count. Times are the best of three, taken in turns.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from command_line import STREAMAMP, users

EVENTS, WINDOWS, START, REPEATS = 5_000_000, 10, 1_744_186_500, 3
WATCH = [STREAMAMP, "watch", "--field", "user", "--json", "--until-end"]
WINDOWED = ["--window", "5m", "--time-field", "t"]
# Each prints the number of rows and the sum of their distinct counts.
PEERS = {
    "DuckDB": """
import duckdb, sys
duckdb.sql("set enable_progress_bar = false")
rows = duckdb.sql(f'''select time_bucket(interval 5 minute, t), tenant, entropy("user"),
    count(distinct "user") from '{sys.argv[1]}' group by all''').fetchall()
print(len(rows), sum(row[3] for row in rows))
""",
    "ClickHouse": """
import chdb, sys
rows = str(chdb.query(f'''select toStartOfFiveMinutes(t) w, tenant, entropy(user), uniqExact(user)
    from file('{sys.argv[1]}') group by w, tenant''', "CSV")).splitlines()
print(len(rows), sum(int(row.rsplit(",", 1)[1]) for row in rows))
""",
}
LIVE_GROUPS, LIVE_RATE, LIVE_SECONDS = 10_000, 50_000, 60


def run(command, feed=None):
    """Its output, seconds, processor seconds and peak MiB."""
    # A fresh parent, since a child's peak starts from its parent's.
    parent = (
        "import resource, subprocess, sys, time; start = time.perf_counter();"
        "code = subprocess.call(sys.argv[1:]); used = resource.getrusage(resource.RUSAGE_CHILDREN);"
        "print(time.perf_counter() - start, used.ru_utime + used.ru_stime, used.ru_maxrss);"
        "sys.exit(code)"
    )
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as notes:
        words = [sys.executable, "-S", "-c", parent, *map(os.fspath, command)]
        with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=output, stderr=notes) as process:
            if feed:
                feed(process.stdin)
        if process.returncode:
            notes.seek(0)
            raise SystemExit(notes.read())
        output.seek(0)
        *lines, usage = output.read().splitlines()
    seconds, processor, peak = map(float, usage.split())
    return lines, seconds, processor, peak / (2**20 if sys.platform == "darwin" else 2**10)


def write(path, items, groups=1):
    times = START * 10**6 + np.arange(len(items)) * (WINDOWS * 300 * 10**6 // len(items))
    names = pa.array([f"tenant-{number}" for number in range(groups)])
    tenants = names.take(np.random.default_rng(1).integers(0, groups, len(items)))
    table = pa.table({"t": pa.array(times, pa.timestamp("us")), "tenant": tenants, "user": items})
    pyarrow.parquet.write_table(table, path)
    return path


def group_reports(lines):
    last = {(each["group"], each["window_start"]): each for each in map(json.loads, lines)}
    return [report for (group, _), report in last.items() if group is not None]


def speed(folder):
    print("| Groups | streamamp | DuckDB | ClickHouse | Ratio to DuckDB |\n|--:|--:|--:|--:|--:|")
    items = pa.chunked_array(users(EVENTS))
    for groups in (2000, 100):
        path = write(folder / "events.parquet", items, groups)
        commands = {name: [sys.executable, "-c", code, path] for name, code in PEERS.items()}
        commands = {"streamamp": [*WATCH, path, *WINDOWED, "--by", "tenant"], **commands}
        best, answers = dict.fromkeys(commands, (math.inf, 0)), set()
        for name in [*commands] * REPEATS:
            lines, seconds, _, peak = run(commands[name])
            best[name] = min(best[name], (seconds, peak))
            if name == "streamamp":
                reports = [r for r in group_reports(lines) if r["estimates"]["entropy"]["low"]]
                lines = [f"{len(reports)} {sum(report['distinct_seen'] for report in reports)}"]
            answers.add(lines[0])
        if len(answers) > 1:
            raise SystemExit(f"they did not count the same events: {answers}")
        cells = [f"{seconds:.2f} s, {peak:.0f} MiB" for seconds, peak in best.values()]
        ratio = best["streamamp"][0] / best["DuckDB"][0]
        print(f"| {groups:,} | {' | '.join(cells)} | {ratio:.2f} |", flush=True)


def live(_):
    events = LIVE_RATE * LIVE_SECONDS
    tenants = np.random.default_rng(1).integers(0, LIVE_GROUPS, events).tolist()
    pairs = zip(tenants, pa.chunked_array(users(events)).to_pylist(), strict=True)
    lines = [f'{{"tenant":"tenant-{tenant}","user":"{user}"}}\n' for tenant, user in pairs]
    step = LIVE_RATE // 100
    pieces = ["".join(lines[at : at + step]).encode() for at in range(0, events, step)]

    def feed(pipe):
        start = time.monotonic()
        for number, piece in enumerate(pieces):
            time.sleep(max(start + number / 100 - time.monotonic(), 0))
            pipe.write(piece)
            pipe.flush()

    command = [*WATCH[:-1], "-", "--by", "tenant", "--window", "10s"]
    output, seconds, processor, peak = run(command, feed)
    reports = group_reports(output)
    if sum(report["events"] for report in reports) != events:
        raise SystemExit("the groups lack some events")
    estimated = np.mean([report["estimates"]["entropy"]["value"] is not None for report in reports])
    print(f"{LIVE_GROUPS:,} groups, 10-second windows, {LIVE_RATE:,} events a second on a pipe:")
    print(f"{estimated:.1%} of the reports have estimates, in {processor / seconds:.2f} of a core")
    print(f"and {peak:.0f} MiB, with {len(output):,} reports in all.")


def reference(folder):
    """Each group has 200 events. Times are of the processor."""
    print("| Reference | Items | Start | 50 groups | 550 groups | Each group's report |")
    print("|---|--:|--:|--:|--:|--:|")
    paths = [
        write(folder / f"{n}.parquet", pa.chunked_array(users(200 * n)), n) for n in (1, 50, 550)
    ]
    for size in (10_000, 1_000_000):
        names = [f"user-{number}" for number in np.random.default_rng(0).permutation(10**6)[:size]]
        weights = 1 / np.arange(1, size + 1)
        pyarrow.parquet.write_table(
            pa.table({"user": names, "weight": weights}), folder / "weights.parquet"
        )
        counts = pa.table(
            {"user": names, "n": np.random.default_rng(1).poisson(10**7 * weights) + 1}
        )
        pyarrow.parquet.write_table(counts, source := folder / "counts.parquet")
        saving = ["--count-field", "n", "--memory", "256MiB", "--save", folder / "saved.sketch"]
        run([STREAMAMP, "estimate", source, "--field", "user", *saving])
        for kind, name in (("Weights", "weights.parquet"), ("A sketch", "saved.sketch")):
            commands = [
                [*WATCH, path, "--by", "tenant", "--reference", folder / name] for path in paths
            ]
            times = np.min([[run(each)[2] for each in commands] for _ in range(REPEATS)], axis=0)
            cells = " | ".join(f"{each:.2f} s" for each in times)
            each = (times[2] - times[1]) * 2
            print(f"| {kind} | {size:,} | {cells} | {each:.1f} ms |", flush=True)


def memory(folder):
    print("| Cap | Ids | Events | File | `estimate` | `watch` | Windows | Sliding |")
    print("|--:|--:|--:|---|--:|--:|--:|--:|")
    writers = {
        "csv": pyarrow.csv.write_csv,
        "txt": lambda table, path: np.savetxt(path, table["user"], "%d"),
        "jsonl": lambda table, path: np.savetxt(path, table["user"], '{"user":%d}'),
        "parquet": pyarrow.parquet.write_table,
    }
    # The cap, the ids, the mean events in each one's burst, and the file. At 64 MiB an ordered
    # sketch is nearly full at 2.5 million ids, and its sample is at 5.4 million.
    cases = [(2, 2_000_000, 1, kind) for kind in writers]
    cases += [(64, 2_500_000, 1, "csv"), (64, 12_000_000, 1, "csv")]
    cases += [(64, 2_500_000, 3, "csv"), (64, 5_400_000, 3, "csv"), (256, 40_000_000, 1, "csv")]
    for cap, ids, burst, kind in cases:
        events = np.arange(ids).repeat(np.random.default_rng(0).geometric(1 / burst, ids))
        field = [] if kind == "txt" else ["--field", "user"]
        watch = [STREAMAMP, "watch", *field, "--json", "--until-end"]
        windows = [*watch, "--window", str(ids * burst // 4)]
        sliding = [*windows, "--slide", str(ids * burst // 20)]
        commands = [STREAMAMP, "estimate", *field, "--json"], watch, windows, sliding
        peaks = []
        for some in (events[:1000], events):
            writers[kind](pa.table({"user": some}), path := folder / f"ids.{kind}")
            peaks.append([run([*each, path, "--memory", f"{cap}MiB"])[3] for each in commands])
        cells = [f"{(busy - idle) / cap:.2f}" for idle, busy in zip(*peaks, strict=True)]
        cells = [f"{cap} MiB", f"{ids:,}", f"{ids * burst:,}", kind, *cells]
        print(f"| {' | '.join(cells)} |", flush=True)
    print(f"Each is the peak above the idle process, in caps. That took {max(peaks[0]):.0f} MiB.")


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (speed, live, reference, memory)}
    for name in sys.argv[1:] or jobs:
        with tempfile.TemporaryDirectory() as folder:
            jobs[name](Path(folder))
        print()
