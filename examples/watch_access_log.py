"""Watches the clients of a web server by the hour, and alerts on a flood and on a scan.

    python examples/watch_access_log.py [DIRECTORY]

It simulates two days of an access log, in which the night has a tenth of the day's traffic, and
runs `streamamp watch` on it. With a DIRECTORY, the log and the state are kept there, and
`streamamp serve DIRECTORY/state.db` shows them in a browser.
"""

import math
import random
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from datetime import UTC, datetime, timedelta
from itertools import accumulate
from pathlib import Path

START = datetime(2025, 3, 1, tzinfo=UTC)
FLOOD_HOUR, SCAN_HOUR = 30, 39
VISITORS = [f"2001:db8:1::{number:x}" for number in range(1, 20_001)]
LOYALTY = list(accumulate(1 / rank**0.9 for rank in range(1, len(VISITORS) + 1)))


def requests(hour: int, rng: random.Random) -> list[tuple[float, str]]:
    """An hour's requests, as (second, client). A visit is a burst of several."""
    visits = round(330 - 270 * math.cos(2 * math.pi * (hour - 3) / 24))
    made = []
    for client in rng.choices(VISITORS, cum_weights=LOYALTY, k=visits):
        arrival = rng.uniform(0, 3570)
        made += [(arrival + rng.uniform(0, 30), client) for _ in range(rng.randint(1, 8))]
    if hour == FLOOD_HOUR:
        made += [(rng.uniform(0, 3600), "203.0.113.66") for _ in range(2000)]
    if hour == SCAN_HOUR:
        made += [(rng.uniform(0, 3600), f"2001:db8:2::{number:x}") for number in range(8000)]
    return sorted(made)


def write_log(path: Path) -> None:
    rng = random.Random(1)
    with path.open("w") as log:
        for hour in range(48):
            for second, client in requests(hour, rng):
                time = START + timedelta(hours=hour, seconds=int(second))
                log.write(
                    f"{client} - - [{time:%d/%b/%Y:%H:%M:%S %z}] "
                    f'"GET /page/{rng.randrange(50)} HTTP/1.1" 200 512 "-" "Mozilla/5.0"\n'
                )


def main(directory: Path) -> None:
    directory.mkdir(parents=True, exist_ok=True)
    write_log(directory / "access.log")
    command = (
        "streamamp watch access.log --field client --window 1h --time-field time "
        "--property entropy --state state.db --until-end"
    )
    print("$", command, flush=True)
    program, *words = shlex.split(command)
    subprocess.run(
        [Path(sysconfig.get_path("scripts"), program), *words], cwd=directory, check=True
    )
    print("The flood was on 2 March at 06:00, and the scan at 15:00.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else scratch))
