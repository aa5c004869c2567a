"""`streamamp demo`: the dashboard on a simulated stream whose truth is known."""

import argparse
import signal
import sys
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path

from streamamp_connectors._cli.dashboard_options import DEFAULT_PORT, add_server_arguments, serving


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_server_arguments(parser, default=DEFAULT_PORT)


def run(args: argparse.Namespace) -> int:
    from streamamp_connectors._dashboard import simulation
    from streamamp_connectors._dashboard.demo import demo_steps

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory(prefix="streamamp-demo-") as folder:
        path = Path(folder, "state.db")
        with (
            suppress(KeyboardInterrupt),
            serving(args, path),
            closing(demo_steps(path, time.time())) as steps,
        ):
            print(
                f"Open it in a browser. In {simulation.INCIDENT_START} seconds, bots flood the "
                f"region {simulation.ATTACKED_REGION!r}. Ctrl-C stops.",
                file=sys.stderr,
            )
            for due in steps:
                time.sleep(max(0.0, due - time.time()))
    return 0
