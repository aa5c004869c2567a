"""How results look to people."""

import sys
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.style import Style
from rich.table import Table
from rich.text import Text

from streamamp import Estimate
from streamamp._interface import format_number
from streamamp_connectors._estimating.results import Estimated
from streamamp_connectors._records.text import cut, percent, printable, quoted

_SAMPLED = "The counts outgrew their memory, so they are sampled. --memory gives more."
_PROSE_WIDTH, _ITEM_WIDTH = 100, 40
_ASCII = str.maketrans({"∞": "inf", "–": "-", "−": "-", "─": "-"})
_GAP = "   "


class Column(NamedTuple):
    heading: str
    cells: Sequence[str]
    left: bool = False
    style: str = ""
    #: Left out on a terminal that is too narrow.
    optional: bool = False


def counts_line(summary: Mapping[str, Any]) -> str:
    events, distinct = summary["events"], summary["distinct_seen"]
    about = "" if summary["exact"] else "about "
    parts = [plural(events, "event"), f"{about}{plural(distinct, 'distinct item')} seen"]
    return ", ".join(parts) + left_out_of(summary, ("missing", "malformed", "filtered"))


def left_out_of(summary: Mapping[str, Any], kinds: Sequence[str]) -> str:
    """What was not counted, as the end of a sentence."""
    counts = "".join(f", {summary[kind]:,} {kind}" for kind in kinds if summary.get(kind))
    return counts + ("" if summary.get("complete", True) else " (stopped early)")


def plural(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def print_line(text: str) -> None:
    Page().line(text)


def print_estimates(
    title: str,
    summary: Mapping[str, Any],
    estimates: Mapping[str, Estimate],
    unseen: Estimate,
    confidence: float,
) -> None:
    page = Page()
    page.line(title, "bold")
    page.line(counts_line(summary))
    horizon = next((each.horizon for each in estimates.values()), None)
    heading = "estimate" if horizon is None else f"at {plural(horizon, 'event')}"
    page.table(
        ("property", heading, f"{100 * confidence:g}% interval", "f*", "plug-in"),
        [_row(name, estimate) for name, estimate in estimates.items()],
        highlight=1,
    )
    if summary.get("top"):
        page.table(
            ("most frequent", "share", f"{100 * confidence:g}% interval"),
            [_top_row(top) for top in summary["top"]],
            highlight=1,
            spaced=False,
        )
    if horizon is not None:
        page.prose(_horizon_sentence(horizon, "unseen" in estimates))
    elif unseen.value is not None and summary["events"]:
        page.prose(_unseen_sentence(unseen.value, unseen.high or 0))
    if not summary["exact"]:
        page.prose(_SAMPLED)


def print_groups(
    title: str,
    summaries: Sequence[Mapping[str, Any]],
    answers: Sequence[Estimated],
    confidence: float,
    horizon: int | str | None,
) -> None:
    """A row for each field and group."""
    page, first = Page(), summaries[0]
    fields = [each["field"] for each in summaries]
    groups = [_group_name(each["group"]) for each in summaries]
    columns = [Column("field", fields, left=True)] if len(set(fields)) > 1 else []
    columns += [Column("group", groups, left=True)] if "ungrouped" in first else []
    columns.append(Column("events", [f"{each['events']:,}" for each in summaries]))
    if any(each["missing"] for each in summaries):
        columns.append(Column("missing", [f"{each['missing']:,}" for each in summaries]))
    columns.append(Column("seen", list(map(items_seen, summaries))))
    for name, estimate in answers[0].estimates.items():
        _, values, intervals, *_ = zip(
            *(_row(name, a.estimates[name]) for a in answers), strict=True
        )
        columns.append(Column(_row(name, estimate)[0], values, style="bold cyan"))
        columns.append(Column(f"{100 * confidence:g}% interval", intervals, optional=True))
    if answers[0].top is not None:
        columns.append(Column("most frequent", [top_items(a.top) for a in answers], left=True))
    page.line(title, "bold")
    if left_out := left_out_of(first, ("malformed", "filtered", "ungrouped")):
        page.line(left_out.removeprefix(", ").strip())
    page.grid(columns)
    if horizon is not None:
        page.prose(_horizon_sentence(horizon, "unseen" in answers[0].estimates))
    if not all(each["exact"] for each in summaries):
        page.prose(_SAMPLED)


def items_seen(summary: Mapping[str, Any]) -> str:
    return f"{'' if summary['exact'] else '~'}{summary['distinct_seen']:,}"


def top_items(top: Sequence[Mapping[str, Any]] | None) -> str:
    return ", ".join(
        f"{cut(quoted(each['item']), _ITEM_WIDTH)} {percent(each['share'])}" for each in top or ()
    )


def _group_name(group: str | None) -> str:
    return "(all)" if group is None else quoted(group) if group else "(missing)"


def print_comparison(sides: Mapping[str, Mapping[str, Any]], result: Any) -> None:
    page = Page()
    for label, side in sides.items():
        page.line(f"{label.upper()}: {side['source']}", "bold")
        page.line(f"   {counts_line(side)}")
    figures = (format_number(result.distance), _p_value(result.p_value))
    page.table(
        ("measure", "estimate", "p-value", "plug-in"),
        [("L1 distance (0 to 2)", *figures, format_number(result.plugin))],
        highlight=1,
    )
    if result.movers:
        page.table(
            ("moved most", "share of A", "share of B"),
            [(quoted(m.item), percent(m.before), percent(m.after)) for m in result.movers],
            highlight=2,
            spaced=False,
        )
    elif all(side.get("top") for side in sides.values()):
        page.prose("No frequent item moved by more than chance explains.")
    if result.distance is None or result.p_value is None:
        return
    if result.p_value >= 0.01:
        page.prose("Two samples of one source could well differ this much.")
    else:
        page.prose(
            f"The sources differ: about {percent(result.distance / 2)} of the events would have"
            " to move to other items to make them alike."
        )


def _row(name: str, estimate: Estimate) -> tuple[str, ...]:
    value, low, high, fstar, plugin = map(
        format_number,
        (estimate.value, estimate.low, estimate.high, estimate.fstar, estimate.plugin),
    )
    interval = low if estimate.low is None and estimate.high is None else f"{low} to {high}"
    return f"{name} ({estimate.unit})" if estimate.unit else name, value, interval, fstar, plugin


def _top_row(top: Mapping[str, Any]) -> tuple[str, ...]:
    interval = f"{percent(top['low'])} to {percent(top['high'])}"
    return quoted(top["item"]), percent(top["share"]), interval


def _horizon_sentence(horizon: int | str, with_unseen: bool) -> str:
    events = plural(horizon, "event") if isinstance(horizon, int) else f"{horizon} the events"
    unseen = " Unseen is the share of them whose items have not appeared yet." * with_unseen
    return f"This is what counting should give at {events}, these included.{unseen}"


def _unseen_sentence(mass: float, high: float) -> str:
    meaning = "the chance that the next event is new"
    if mass >= 1e-4:
        return f"About {percent(mass)} of the source is still unseen: {meaning}."
    if high >= 1e-4:
        return f"Up to {percent(high)} of the source may still be unseen: {meaning}."
    return "Almost nothing is unseen: under 0.01% of the next events should be new items."


def _p_value(p_value: float | None) -> str:
    return "< 0.0001" if p_value is not None and p_value < 1e-4 else format_number(p_value)


class _Console(Console):
    def on_broken_pipe(self) -> None:
        raise BrokenPipeError  # rich itself would exit with 1, which here means bad input


class Page:
    """Standard output. Text goes through as `Text`, so that nothing in it is read as markup."""

    def __init__(self) -> None:
        # In a pipe or a file, no figure is to be folded to fit a screen that is not there.
        self._console = _Console(highlight=False, width=None if sys.stdout.isatty() else 1000)
        self._encoding = self._console.encoding

    def line(self, text: str, style: str = "") -> None:
        self._console.print(self._text(text, style), soft_wrap=True)

    def prose(self, text: str) -> None:
        for line in textwrap.wrap(text, min(self._console.width, _PROSE_WIDTH)):
            self.line(line)

    def table(
        self,
        headings: Sequence[str],
        rows: Sequence[Sequence[str]],
        highlight: int,
        spaced: bool = True,
    ) -> None:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, border_style="dim")
        for index, heading in enumerate(headings):
            style = "bold cyan" if index == highlight else ""
            table.add_column(
                Text(heading), justify="right" if index else "left", style=style, overflow="fold"
            )
        for row in rows:
            table.add_row(*map(self._text, row))
        self._console.line(int(spaced))
        self._console.print(table)
        self._console.line()

    def grid(self, columns: Sequence[Column]) -> None:
        """Like `table`, for any number of rows. No figure is folded."""
        padded = list(map(self._padded, columns))
        widths = [cell_len(cells[0]) for cells in padded]
        narrow = sum(widths) + len(_GAP) * (len(widths) - 1) > self._console.width
        shown = [at for at, column in enumerate(columns) if not (narrow and column.optional)]
        self._console.line()
        self.line(_GAP.join(padded[at][0] for at in shown).rstrip(), "bold")
        rule = sum(widths[at] + len(_GAP) for at in shown) - len(_GAP)
        self.line("─" * min(rule, self._console.width), "dim")
        if self._console.color_system:
            for at in shown:
                padded[at] = list(map(Style.parse(columns[at].style).render, padded[at]))
        rows = (
            _GAP.join(row).rstrip() for row in zip(*(padded[at][1:] for at in shown), strict=True)
        )
        print("\n".join(rows), end="\n\n", flush=True)
        if len(shown) < len(columns):
            self.prose("A wider terminal, or --json, shows the intervals.")

    def _padded(self, column: Column) -> list[str]:
        cells = [self._plain(cell) for cell in (column.heading, *column.cells)]
        sizes = list(map(cell_len, cells))
        width = max(sizes)
        gaps = (" " * (width - size) for size in sizes)
        return [c + gap if column.left else gap + c for c, gap in zip(cells, gaps, strict=True)]

    def _text(self, text: str, style: str = "") -> Text:
        return Text(self._plain(text), style)

    def _plain(self, text: str) -> str:
        encoding = self._encoding
        text = printable(text if encoding.startswith("utf") else text.translate(_ASCII))
        return text.encode(encoding, "backslashreplace").decode(encoding)
