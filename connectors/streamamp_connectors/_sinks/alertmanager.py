"""Incidents as Alertmanager's alerts, which fire for as long as they are sent again."""

from __future__ import annotations

import time
from collections.abc import Sequence

from streamamp_connectors._records.moments import epoch, iso
from streamamp_connectors._sinks import wording
from streamamp_connectors._sinks.endpoint import Endpoint
from streamamp_connectors._sinks.receiver import Receiver
from streamamp_connectors._state.outbox import Message

# Long enough for a restart, so that one does not resolve what is open.
_LIFETIME = 900
_LABEL_LENGTH = 1000


class Alertmanager(Receiver):
    kind, repeat = "alertmanager", 10.0

    def __init__(self, url: str) -> None:
        self._endpoint = Endpoint(url, "--alertmanager", "/api/v2/alerts")
        self.title = f"Alertmanager at {self._endpoint.host}"

    def send(self, messages: Sequence[Message]) -> None:
        self._endpoint.post([_alert(incident, int(time.time())) for incident in messages])


def _alert(incident: Message, now: int) -> Message:
    # Labels are an alert's identity, so they hold only what stays the same while it lasts.
    labels = {
        "alertname": f"Streamamp{incident['code'].title()}",
        "severity": "warning",
        "source": incident["source"],
        "field": incident["first_field"],
        "group": incident["group"],
        "incident": incident["id"],
    }
    summary = wording.summary(incident["fields"], incident["group"], incident["message"])
    # Alertmanager goes by the wall clock, and a stream's clock may be far from it.
    start = min(max(epoch(incident["start"]), 0), now - 1)
    return {
        "labels": {name: value[:_LABEL_LENGTH] for name, value in labels.items() if value},
        "annotations": {
            "summary": wording.inert(summary),
            "description": wording.inert("\n".join(wording.details(incident))),
        },
        "startsAt": iso(start),
        "endsAt": iso(now if incident["end"] else now + _LIFETIME),
    }
