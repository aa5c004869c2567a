"""Sketches of a DataFrame's rows, and merges of stored sketches, through a tree of tasks."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial

from pyspark.errors import PythonException
from pyspark.sql import Column, DataFrame, functions, types

from streamamp import Sketch
from streamamp_connectors._engine.spec import Spec
from streamamp_connectors._records.errors import InputError
from streamamp_connectors.spark import _columns, _tasks
from streamamp_connectors.spark._columns import Columns
from streamamp_connectors.spark._partials import SERIAL_BITS, Recipe
from streamamp_connectors.spark._tasks import Batches

#: A node of the tree merges the sketches of 2**4 nodes below it.
_FAN_IN_BITS = 4
_SPARKS_OWN_PARTITIONS = 200
_ROOT = 63  # a shift that leaves nothing of `order`


def sketch(
    frame: DataFrame,
    column: Columns,
    *,
    count_field: str | Column | None = None,
    memory: int | str = "64MiB",
    seed: int | None = None,
    hash_seed: int = 0,
    tasks: int | None = None,
    names: int = 0,
) -> Sketch:
    """Count a column on the executors, and return one `Sketch`.

    Args:
        column: A name or a Column. A struct, or a list of columns, is one composite item.
        count_field: A column of whole numbers: how many events each row stands for.
        memory, seed, hash_seed, names: As for `Sketch`. Each task derives its own coin from `seed`.
        tasks: The most tasks that share the frame's partitions. By default, the cluster's cores.
    """
    _columns.require_batch(frame, "sketch")
    items = _columns.item_columns(frame, column, "column")
    recipe = Recipe.of(memory, seed, _spec(items, count_field, hash_seed, names))
    return _collect(_count(frame, items, {}, count_field, recipe, tasks), recipe.sketch())


def sketch_groups(
    frame: DataFrame,
    column: Columns,
    by: Columns,
    *,
    count_field: str | Column | None = None,
    memory: int | str = "64MiB",
    seed: int | None = None,
    hash_seed: int = 0,
    tasks: int | None = None,
    names: int = 0,
) -> DataFrame:
    """One row for each group: the `by` columns, and its stored sketch in a binary column `sketch`.

    The other arguments are those of `sketch`. `memory` caps each group's sketch.
    """
    _columns.require_batch(frame, "sketch_groups")
    groups = _groups(frame, by)
    items = _columns.item_columns(frame, column, "column")
    recipe = Recipe.of(memory, seed, _spec(items, count_field, hash_seed, names))
    return _count(frame, items, groups, count_field, recipe, tasks).toDF(*groups, "sketch")


def merge(frame: DataFrame, column: str | Column = "sketch", *, tasks: int | None = None) -> Sketch:
    """Merge a column of stored sketches into one `Sketch`, which has the largest of their caps."""
    _columns.require_batch(frame, "merge")
    return _collect(_merge(frame, column, {}, tasks), Sketch())


def merge_groups(
    frame: DataFrame, column: str | Column = "sketch", *, by: Columns, tasks: int | None = None
) -> DataFrame:
    """Merge a column of stored sketches within each group. The result is like `sketch_groups`'."""
    _columns.require_batch(frame, "merge_groups")
    groups = _groups(frame, by)
    return _merge(frame, column, groups, tasks).toDF(*groups, "sketch")


def _groups(frame: DataFrame, by: Columns) -> dict[str, Column]:
    groups = _columns.item_columns(frame, by, "by")
    if any(name.lower() == "sketch" for name in groups):
        raise InputError("by cannot have a column named 'sketch', as the result has: alias it")
    return groups


def _spec(
    items: dict[str, Column], count_field: str | Column | None, hash_seed: int, names: int
) -> Spec:
    count = None if count_field is None else "count"
    return Spec.of(list(items), count_field=count, hash_seed=hash_seed, top=names)


def _count(
    frame: DataFrame,
    items: dict[str, Column],
    groups: dict[str, Column],
    count_field: str | Column | None,
    recipe: Recipe,
    tasks: int | None,
) -> DataFrame:
    wanted = _columns.numbered("item", items)
    if count_field is not None:
        wanted.append(_columns.count_column(frame, count_field).alias("count"))
    rows = frame.select(*_columns.numbered("by", groups), *wanted)
    return _tree(rows, len(groups), partial(_tasks.count_rows, recipe), _task_count(frame, tasks))


def _merge(
    frame: DataFrame, column: str | Column, groups: dict[str, Column], tasks: int | None
) -> DataFrame:
    stored = _columns.sketch_column(frame, column)
    name = frame.select(stored).columns[0]
    rows = frame.select(*_columns.numbered("by", groups), stored.alias("sketch"))
    return _tree(rows, len(groups), partial(_tasks.merge_stored, name), _task_count(frame, tasks))


def _schema(rows: DataFrame, groups: int) -> types.StructType:
    labels = types.StructType(rows.schema.fields[:groups]).toNullable()
    return labels.add("order", types.LongType()).add("sketch", types.BinaryType())


def _tree(
    rows: DataFrame, groups: int, leaf: Callable[[Batches], Batches], tasks: int
) -> DataFrame:
    """Turn each task's rows into sketches, then merge those until each group has one."""
    by, schema = rows.columns[:groups], _schema(rows, groups)
    level = rows.coalesce(tasks).mapInArrow(leaf, schema)
    inner = range(_FAN_IN_BITS, (tasks - 1).bit_length(), _FAN_IN_BITS)
    for shift in [*(SERIAL_BITS + bits for bits in inner), _ROOT]:
        if shift != _ROOT:
            level = level.repartition(*by, functions.shiftright("order", shift))
        else:
            level = level.repartition(*by) if by else level.repartition(1)
        level = level.sortWithinPartitions(*by, "order")
        level = level.mapInArrow(partial(_tasks.merge_runs, shift), schema)
    return level.drop("order")


def _task_count(frame: DataFrame, tasks: int | None) -> int:
    """Every task costs a sketch to shuffle and merge, so there is just one for each core."""
    if tasks is not None:
        if isinstance(tasks, bool) or not isinstance(tasks, int) or not 0 < tasks < 2**31:
            raise InputError(f"tasks must be a whole number from 1 to 2**31 - 1, not {tasks!r}")
        return tasks
    session = frame.sparkSession
    # A cluster that grows on demand, or is behind Spark Connect, does not say how large it may be.
    partitions = session.conf.get("spark.sql.shuffle.partitions") or ""
    guess = int(partitions) if partitions.isdigit() else _SPARKS_OWN_PARTITIONS
    if (context := getattr(session, "sparkContext", None)) is None:
        return guess
    grows = context.getConf().get("spark.dynamicAllocation.enabled", "").lower() == "true"
    return max(int(context.defaultParallelism), guess if grows else 1)


def _collect(root: DataFrame, empty: Sketch) -> Sketch:
    try:
        stored = root.toArrow()["sketch"]
    except PythonException as error:
        # A task's InputError arrives as text, beneath the tracebacks of two processes.
        if ours := re.search(r"\.InputError: (.*)", str(error)):
            raise InputError(ours[1]) from None
        raise
    return Sketch.from_bytes(memoryview(stored[0].as_buffer())) if len(stored) else empty
