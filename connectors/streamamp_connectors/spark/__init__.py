"""Sketches of Spark DataFrames and streams. Executors count, and only sketches are shuffled."""

import importlib.util

if importlib.util.find_spec("pyspark") is None:
    raise ModuleNotFoundError(
        'streamamp_connectors.spark needs PySpark: in the checkout, pip install ".[spark]"',
        name="pyspark",
    )

from streamamp_connectors.spark._estimates import estimate
from streamamp_connectors.spark._sketches import merge, merge_groups, sketch, sketch_groups
from streamamp_connectors.spark._state_writer import StateWriter
from streamamp_connectors.spark._stream import watch

__all__ = ["StateWriter", "estimate", "merge", "merge_groups", "sketch", "sketch_groups", "watch"]
