"""Every alert as JSON, with a summary that chat services show."""

from __future__ import annotations

import html
from collections.abc import Sequence

from streamamp_connectors._sinks import wording
from streamamp_connectors._sinks.endpoint import Endpoint
from streamamp_connectors._sinks.receiver import Receiver
from streamamp_connectors._state.outbox import Message

_SUMMARY_LINES = 10


class Webhook(Receiver):
    kind, takes_incidents = "webhook", False

    def __init__(self, url: str) -> None:
        self._endpoint = Endpoint(url, "--webhook")
        self.title = f"webhook to {self._endpoint.host}"

    def send(self, messages: Sequence[Message]) -> None:
        lines = [
            wording.summary([alert["field"]], alert["group"], alert["message"])
            for alert in messages[:_SUMMARY_LINES]
        ]
        if len(messages) > len(lines):
            lines.append(f"and {len(messages) - len(lines)} more")
        text = wording.inert(html.escape("\n".join(lines), quote=False))
        self._endpoint.post({"text": text, "alerts": list(map(_posted, messages))})


def _posted(alert: Message) -> Message:
    """A receiver may refuse keys that it does not know, so only --top adds one."""
    unwanted = ("incident",) if alert.get("items") else ("incident", "items")
    return {key: value for key, value in alert.items() if key not in unwanted}
