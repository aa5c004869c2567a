"""The limits, and the values that pass between the stages of reading a file."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

from streamamp_connectors._records.batch import WHOLE_RECORD, Batch, Position
from streamamp_connectors._records.discovery import Discovery
from streamamp_connectors._records.errors import InputError
from streamamp_connectors._records.fields import name_a_field

if TYPE_CHECKING:
    import pyarrow as pa

#: Bytes handled at a time: enough to hide Python's overhead, few enough to stay in cache.
BLOCK_BYTES = 1 << 20
#: Under a small memory cap blocks are smaller, down to this. A few are in flight at a time.
_LEAST_BLOCK_BYTES = 1 << 14
_BLOCKS_IN_CAP = 128
MAX_RECORD_BYTES = 16 << 20
#: Lines in one quoted record. Past this, its quote is taken to be unclosed.
MAX_RECORD_LINES = 10_000

_SAMPLED_BYTES = 1 << 18

TOO_LONG = f"the record is longer than the limit of {MAX_RECORD_BYTES >> 20} MiB"
NOT_TEXT = "its bytes are not valid text; if the file has another encoding, name it with --encoding"

#: A stable code and a sentence, about a guess or an event that the user should know of.
Notice = tuple[str, str]
ROW_ITEMS = ("row-items", "it is a bare list of counts, so each is taken for one item's")
#: The index of a malformed record's first line within its block, and the cause.
Problem = tuple[int, str]


def block_bytes_within(memory: int) -> int:
    return min(max(memory // _BLOCKS_IN_CAP, _LEAST_BLOCK_BYTES), BLOCK_BYTES)


class PlacedError(InputError):
    """An error whose message already names the file."""


def whole_record_needs_a_field(request: Request, names: Sequence[str]) -> None:
    if names and WHOLE_RECORD in request.fields and not request.settings.format:
        raise InputError(name_a_field(names))


@dataclass(frozen=True)
class ReadOptions:
    """What the user said about a file. None means that it is to be detected."""

    format: str | None = None
    delimiter: str | None = None
    header: bool | None = None
    skip_lines: int | None = None
    encoding: str | None = None
    #: The lines will be split into words, so a long one may be cut at a space.
    prose: bool = False
    strict: bool = False
    #: Whether lines that start with # are comments.
    comments: bool | None = None
    sheet: str | None = None
    #: Bytes handled at a time.
    block_bytes: int = BLOCK_BYTES


@dataclass(frozen=True)
class Request:
    """What is wanted of one file."""

    fields: Sequence[str]
    settings: ReadOptions
    #: The suffix that tells its format, such as .csv.
    suffix: str = ""
    #: Other files may have the fields that this one's schema lacks.
    lenient: bool = False
    #: Records that name their own fields give a column for each that this admits.
    discovery: Discovery | None = None

    @property
    def named(self) -> list[str]:
        return [name for name in self.fields if name != WHOLE_RECORD]

    @property
    def wants_fields(self) -> bool:
        """With no field at all, what is wanted is the fields' names or the number of records."""
        return bool(self.named) or not self.fields


@dataclass(frozen=True)
class Sample(Request):
    """A request, and the file's first lines as UTF-8."""

    data: bytes = b""

    @cached_property
    def lines(self) -> list[bytes]:
        """The first few that are not blank, cut to a length that is quick to search."""
        return [line[:_SAMPLED_BYTES] for line in self.data.splitlines() if line.strip()][:50]

    def mostly(self, fits: Callable[[bytes], object]) -> bool:
        return sum(bool(fits(line)) for line in self.lines) > len(self.lines) / 2


@dataclass(frozen=True)
class Layout:
    """How a file is laid out. A position holds it, so that a resumed run reads alike.

    So each default must stay as it is: it is how older positions are read.
    """

    format: str
    #: Lines above the first record, the header included.
    skip: int = 0
    #: The columns' names, or their numbers in a table with no header.
    names: Sequence[str] = ()
    header: bool = False
    delimiter: str = ","
    #: The separators are followed by spaces that belong to no value.
    padded: bool = False
    #: Empty if no value is quoted.
    quote: str = '"'
    #: The names in the latest header, if that differs from the first.
    order: Sequence[str] = ()
    #: The names turn up as values too, so only an exact copy of the header is one.
    fixed_order: bool = False
    #: The fewest cells that a row may have, if it may leave out its last ones.
    fewest: int = 0
    #: Rows are runs of words, of any length.
    wordy: bool = False
    #: Which lines that start with # are skipped: "all", the "evident" comments, or "none".
    comments: str = "none"
    #: Texts that stand for no value.
    absent: Sequence[str] = ()
    #: Each row is an item of its own.
    numbered: bool = False
    #: The keys that lead to the array of records in JSON. None if the documents are the records.
    inside: Sequence[str] | None = None
    #: The fields that are in the prefix of each line.
    outer: Sequence[str] = ()


#: A layout, and what was guessed on the way to it.
Detected = tuple[Layout, list[Notice]]


@dataclass(frozen=True)
class Parsed:
    """The records in a block of lines."""

    columns: dict[str, pa.Array]
    rows: int
    problems: Sequence[Problem] = ()
    #: The index, within the block, of a row's first line.
    line_of: Callable[[int], int] = int
    #: The first line of a record that continues in the next block.
    unfinished: int | None = None
    notices: Sequence[Notice] = ()
    #: The layout of what follows, if the block changed it.
    layout: Layout | None = None
    #: The lines in the block, if they were counted on the way.
    lines: int | None = None


class Parser(ABC):
    """One format of text: how to know it, how to find its layout, and how to read its lines."""

    def __init__(self, fields: Sequence[str], layout: Layout) -> None:
        self.fields = fields
        self.layout = layout
        self.discovery: Discovery | None = None

    @staticmethod
    def fits(line: bytes) -> object:
        """Whether a line looks like one of this format."""
        return False

    @classmethod
    def recognizes(cls, sample: Sample) -> bool:
        return sample.mostly(cls.fits)

    @classmethod
    @abstractmethod
    def detect(cls, sample: Sample) -> Detected: ...

    @abstractmethod
    def parse(self, data: bytes, final: bool) -> Parsed:
        """Read whole lines. If `final`, no record continues after them."""

    def discover(self, discovery: Discovery) -> None:
        """If records name their own fields, add a column for each that is admitted."""
        self.discovery = discovery

    def unknown_field(self) -> str | None:
        """A message, if records name their own fields and none so far had one that is wanted."""
        return None

    def last_notices(self, tail: bytes) -> list[Notice]:
        """What there is to say of a file that ends with these bytes."""
        return []


@dataclass(frozen=True)
class FileBatch(Batch):
    """A batch that also carries the reader's notices and progress."""

    notices: Sequence[Notice] = field(default=())
    #: Progress through the file after this batch.
    done: int = 0
    total: int | None = None


class FileReader(Protocol):
    """Reads one open file, of any format."""

    layout: Layout | None
    #: The layout of the file that this one took over from, in case it repeats no header.
    inherited: Layout | None

    def resume(self, position: Position) -> bool:
        """Continue from a position. False if it was taken in another file."""

    def batches(self) -> Iterator[FileBatch]:
        """The records, each batch with the position just after it."""

    def unknown_field(self) -> str | None:
        """A message, if the format has no list of fields and no record so far had one of them."""
