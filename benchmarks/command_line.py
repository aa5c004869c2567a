"""`streamamp estimate` beside `sort | uniq -c` and DuckDB, each as a whole process.

    python benchmarks/command_line.py [LINES]

The events are Zipf(1) over a million items. The files, about 1.3 GB, go in a temporary folder.
"""

import json
import math
import os
import shlex
import subprocess
import sys
import sysconfig
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

ITEMS, CHUNK, REPEATS = 1_000_000, 1_000_000, 3
STREAMAMP = str(Path(sysconfig.get_path("scripts"), "streamamp"))
DUCKDB = """
import duckdb, sys
duckdb.sql("set enable_progress_bar = false")
print(duckdb.sql(sys.argv[1]).fetchall()[0][0])
"""


def users(events):
    random = np.random.default_rng(0)
    names = pa.array([f"user-{number}" for number in random.permutation(ITEMS)])
    cumulative = np.cumsum(1 / np.arange(1, ITEMS + 1))
    for start in range(0, events, CHUNK):
        draws = random.random(min(CHUNK, events - start)) * cumulative[-1]
        yield names.take(np.searchsorted(cumulative, draws))


def write_text(path, events, header="", before="", after=""):
    with path.open("wb") as file:
        file.write(header.encode())
        for chunk in users(events):
            lines = pc.binary_join_element_wise(before, chunk, f"{after}\n", "")
            file.write(lines.buffers()[2][: pc.sum(pc.binary_length(lines)).as_py()])
    return path


def write_parquet(path, events):
    pyarrow.parquet.write_table(pa.table({"user": pa.chunked_array(users(events))}), path)
    return path


def timed(command, **options):
    start = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True, **options)
    if done.returncode:
        raise SystemExit(done.stderr)
    return time.perf_counter() - start, done.stdout


def beside_duckdb(path, table, flags):
    """Each one's best time. They take turns, so that a busy moment slows both."""
    ours, theirs = math.inf, math.inf
    for _ in range(REPEATS):
        seconds, output = timed([STREAMAMP, "estimate", path, "--json", *flags])
        ours, nats = min(ours, seconds), json.loads(output)["estimates"]["entropy"]["plugin"]
        seconds, bits = timed(
            [sys.executable, "-c", DUCKDB, f'select entropy("user") from {table}']
        )
        theirs = min(theirs, seconds)
        if not math.isclose(nats, float(bits) * math.log(2), rel_tol=1e-8):
            raise SystemExit(f"{path.name}: the two did not count the same events")
    return ours, theirs


def row(name, events, ours, peer, theirs, target=""):
    rates = [f"{events / seconds / 1e6:.3g} M/s" for seconds in (ours, theirs)]
    cells = [f"{events:,} {name}", rates[0], f"{peer}, {rates[1]}", f"{theirs / ours:.2f}×", target]
    print(f"| {' | '.join(cells)} |", flush=True)


def main(lines):
    print("| Input | `streamamp estimate` | Peer | Ratio | Target |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        path = write_text(folder / "users.txt", lines)
        table = f"read_csv('{path}', header=false, columns={{'user': 'varchar'}})"
        ours, theirs = beside_duckdb(path, table, [])
        row("lines", lines, ours, "DuckDB `entropy()`", theirs, "1×")
        # Byte order is the fastest way that sort has.
        pipeline = f"sort {shlex.quote(str(path))} | uniq -c > /dev/null"
        theirs, _ = timed(pipeline, shell=True, env={**os.environ, "LC_ALL": "C"})
        row("lines", lines, ours, r"`sort \| uniq -c`", theirs, "5×")

        rows = lines // 5
        files = {
            "CSV rows": write_text(folder / "a.csv", rows, "page,user,ms\n", "/home,", ",12"),
            "JSON lines": write_text(
                folder / "a.jsonl", rows, "", '{"page":"/home","user":"', '","ms":12}'
            ),
            "Parquet rows": write_parquet(folder / "a.parquet", rows),
        }
        for kind, path in files.items():
            ours, theirs = beside_duckdb(path, f"'{path}'", ["--field", "user"])
            row(kind, rows, ours, "DuckDB `entropy()`", theirs)


if __name__ == "__main__":
    main(int(float(sys.argv[1])) if sys.argv[1:] else 50_000_000)
