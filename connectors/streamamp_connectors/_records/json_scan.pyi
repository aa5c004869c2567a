from array import array
from collections.abc import Sequence

#: The number of documents; for each path, whether it was found and its Arrow buffers; and as
#: int64, the index, the start and the end of each document that is left to the general way.
Scanned = tuple[int, list[tuple[bool, list[bytes]]], bytes]

def scan_lines(paths: Sequence[bytes], block: bytes) -> Scanned: ...
def scan_joined(paths: Sequence[bytes], joined: bytes, ends: array[int]) -> Scanned: ...
def spaced(compact: bytes) -> str | None:
    """A line of the same JSON with Python's spaces. None if Python would escape more of it."""
