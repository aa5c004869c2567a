"""The SQLite file that lets a watch survive a restart, and that the dashboard reads."""

from streamamp_connectors._state.file import StateFile

__all__ = ["StateFile"]
