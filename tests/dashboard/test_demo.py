import itertools
from contextlib import closing

import numpy as np

from dashboard_data import START
from streamamp_connectors._dashboard.demo import demo_steps


def test_the_demo_is_quiet_until_its_incident_and_tracks_its_truth(state, get):
    with closing(demo_steps(state, START)) as steps:
        list(itertools.takewhile(lambda due: due < START + 35, steps))

    alerts = get("alerts")["alerts"]
    first_window = "2023-11-14T22:13:50Z"  # START + 30
    assert min(alert["window_start"] for alert in alerts) == first_window
    assert {a["group"] for a in alerts if a["window_start"] == first_window} == {None, "europe"}

    history = get("history")
    for name, tolerance in (("entropy", 0.25), ("unseen", 0.03)):
        value, plugin, truth = (
            np.array(history["estimates"][name][key]) for key in ("value", "plugin", "truth")
        )
        assert np.abs(value - truth).max() < tolerance < np.abs(plugin - truth).mean()
        low, high = (np.array(history["estimates"][name][key]) for key in ("low", "high"))
        assert np.mean((low <= truth) & (truth <= high)) >= 0.8
    # Moving 30% of the events to new items is an L1 distance of 0.6.
    assert np.allclose(history["drift"]["truth"][1:], [0] * 14 + [0.6, 0])
