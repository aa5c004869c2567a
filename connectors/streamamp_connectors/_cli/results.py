"""Prints snapshots' estimates, for people or as JSON."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from streamamp_connectors._cli import options

if TYPE_CHECKING:
    from streamamp import Property, Snapshot
    from streamamp_connectors._estimating.results import Estimated

_SUPPORT_NOTE = "streamamp: note: to bound support, add --horizon 10x or --property support:1e-6"


def show(
    args: argparse.Namespace,
    title: str,
    summary: Mapping[str, Any],
    snapshot: Snapshot,
    properties: Sequence[Property],
    warnings: Sequence[Mapping[str, str]],
) -> None:
    """`warnings`, which are about the input, have already been printed."""
    show_all(args, title, [summary], [snapshot], properties, warnings)


def show_all(
    args: argparse.Namespace,
    title: str,
    summaries: Sequence[Mapping[str, Any]],
    snapshots: Sequence[Snapshot],
    properties: Sequence[Property],
    warnings: Sequence[Mapping[str, str]],
) -> None:
    """Each snapshot has a summary, with its `field` and `group`."""
    from streamamp_connectors._estimating.results import Questions

    horizon, top = args.horizon, getattr(args, "top", None)
    answers = Questions(properties, args.method, args.confidence, horizon, top).answers(snapshots)
    if args.json:
        for summary, answer in zip(summaries, answers, strict=True):
            options.print_json({**summary, **answer.to_dict(), "warnings": warnings})
    elif len(answers) > 1:
        from streamamp_connectors._cli.tables import print_groups

        print_groups(title, summaries, answers, args.confidence, horizon)
    else:
        from streamamp_connectors._cli.tables import print_estimates

        # Whatever the method: by the plug-in, nothing is ever unseen.
        unseen = snapshots[0].estimate("unseen", confidence=args.confidence)
        summary = {**summaries[0], "top": answers[0].top}
        print_estimates(title, summary, answers[0].estimates, unseen, args.confidence)
    _warn_of_estimates(summaries, answers)


def _warn_of_estimates(
    summaries: Sequence[Mapping[str, Any]], answers: Sequence[Estimated]
) -> None:
    """Each kind of warning once, in the words for the first row that has it."""
    concerned: dict[str, dict[int, dict[str, list[str]]]] = {}
    for row, answer in enumerate(answers):
        for name, estimate in answer.estimates.items():
            for warning in estimate.warnings:
                messages = concerned.setdefault(warning.code, {}).setdefault(row, {})
                messages.setdefault(warning.message, []).append(name)
    if concerned.pop("unbounded-support", None):  # usual, and no fault
        print(_SUPPORT_NOTE, file=sys.stderr)
    for rows in concerned.values():
        first, place = min(rows), ""
        if len(answers) > 1:
            field, group = (summaries[first][key] for key in ("field", "group"))
            place = f" of {field or 'the records'}" + ("" if group is None else f" in {group!r}")
            place += f" (and {len(rows) - 1:,} more rows)" if len(rows) > 1 else ""
        for message, names in rows[first].items():
            options.warn(f"{', '.join(names)}{place}: {message}")
