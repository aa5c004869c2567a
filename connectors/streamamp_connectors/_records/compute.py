"""`pyarrow.compute`, imported when first used: that takes longer than reading 100,000 records."""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    if name.startswith("__"):  # the import system and introspection ask for these
        raise AttributeError(name)
    return globals().setdefault(name, getattr(import_module("pyarrow.compute"), name))
