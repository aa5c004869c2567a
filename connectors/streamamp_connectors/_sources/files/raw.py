"""The bytes of a file or a pipe, as they arrive."""

import contextlib
import errno
import io
import math
import os
import select
import stat
import sys
import tempfile
import threading
import time
from typing import Protocol

from streamamp_connectors._sources.files.model import BLOCK_BYTES

STDIN = "-"
_POLL_SECONDS = 0.05
#: How long a look that found nothing stands for the present.
_FRESH_SECONDS = 0.3
#: How long a superseded file must have rested, as its writers may not all switch at once.
_SETTLE_SECONDS = 0.25
_RECENT_BYTES = 4096


class StoppedError(Exception):
    """The source was closed while its thread was reading."""


class TruncatedError(Exception):
    """The followed file no longer holds the bytes that were read from it."""

    #: The place of a record of which only a part had been read.
    unfinished: str | None = None


class Tape:
    """Lets a second reading of a pipe start with the bytes that a first one took."""

    def __init__(self) -> None:
        self.file = tempfile.SpooledTemporaryFile(BLOCK_BYTES)  # noqa: SIM115
        self.recording = True
        #: The pipe itself, which would lose its writer if it were closed meanwhile.
        self.pipe: io.FileIO | None = None

    def close(self) -> None:
        self.file.close()
        if self.pipe:
            self.pipe.close()


class Lookout:
    """What the reading thread and its caller share."""

    def __init__(self, block_bytes: int = BLOCK_BYTES) -> None:
        self.block_bytes = block_bytes
        self.stop = threading.Event()
        #: A copy of what has been taken from a pipe, so that it can be read once more.
        self.tape: Tape | None = None
        #: When the thread's last look began, if it found nothing. All before it was handed on.
        self.empty_at = -math.inf

    def is_quiet(self) -> bool:
        return time.monotonic() - self.empty_at < _FRESH_SECONDS

    def pause(self, looked_at: float | None) -> None:
        """Wait a moment. `looked_at` is None if more is known to be waiting elsewhere."""
        self.empty_at = -math.inf if looked_at is None else looked_at
        if self.stop.wait(_POLL_SECONDS):
            raise StoppedError


class Follower(Protocol):
    """Knows what has become of a followed file's name."""

    def is_superseded(self) -> bool:
        """Whether a later file has begun to grow."""

    def was_emptied(self) -> bool:
        """Whether the file was copied and emptied, though the bytes read do not show it."""


class RawFile:
    """An iterator of chunks. An empty chunk means that nothing has come for a moment.

    With a `follower`, a file ends only when it is superseded.
    """

    def __init__(self, path: str, lookout: Lookout) -> None:
        self._lookout = lookout
        self.block_bytes = min(lookout.block_bytes, BLOCK_BYTES)
        #: What is closed with the file.
        self.resources = contextlib.ExitStack()
        tape = lookout.tape
        self.file = (tape and tape.pipe) or _open(path)
        self.opened_as = os.fstat(self.file.fileno())
        self.inode = self.opened_as.st_ino
        self._regular = stat.S_ISREG(self.opened_as.st_mode)
        #: Whether this is a file with a name, which can be read again from any place.
        self.seekable = self._regular and path != STDIN
        self._tape = None if self.seekable else tape
        if self._tape:
            self._tape.pipe = self.file
            self._tape.file.seek(0)
        else:
            self.resources.callback(self.file.close)
        self.follower: Follower | None = None
        #: Bytes that a followed file was seen to hold, and that have not been read.
        self.unread = 0
        self.ended = False
        #: Its first bytes, as they were read.
        self.head = b""
        self._offset = 0
        self._recent = b""
        self._modified = 0

    def size(self) -> int | None:
        return os.fstat(self.file.fileno()).st_size if self._regular else None

    def done(self) -> int:
        return self.file.tell() if self._regular else self._offset

    def seek(self, offset: int) -> None:
        start = self.file.seek(max(offset - _RECENT_BYTES, 0))
        self._recent = self.file.read(offset - start)
        self._offset = self.file.seek(offset)

    def close(self) -> None:
        self.resources.close()

    def __iter__(self) -> "RawFile":
        return self

    def __next__(self) -> bytes:
        if self._lookout.stop.is_set():
            raise StoppedError
        if self._tape and (replayed := self._tape.file.read(self.block_bytes)):
            self._offset += len(replayed)
            return replayed
        if self.follower:
            data = self._read_growing(self.follower)
        elif self._regular:
            data = self.file.read(self.block_bytes) or None
        elif sys.platform == "win32":  # which cannot wait on a pipe but by reading it
            self._lookout.empty_at = math.inf
            data = self.file.read(self.block_bytes) or None
        else:
            data = self._read_pipe()
        if data != b"":
            self._lookout.empty_at = -math.inf
        if data is None:
            self.ended = True
            raise StopIteration
        if self._tape and self._tape.recording:
            self._tape.file.write(data)
        if self._offset == len(self.head):
            self.head += data[: _RECENT_BYTES - len(self.head)]
        self._offset += len(data)
        return data

    def _read_pipe(self) -> bytes | None:
        """What comes in one moment. A batch costs as much as thousands of records in it."""
        parts: list[bytes] = []
        room, looked_at, wait = self.block_bytes, time.monotonic(), _POLL_SECONDS
        while room and wait >= 0 and select.select([self.file], [], [], wait)[0]:
            part = self.file.read(room)
            if part is None:  # another reader of the pipe was quicker
                break
            if not part:
                return b"".join(parts) or None
            parts.append(part)
            room -= len(part)
            self._lookout.empty_at = -math.inf
            wait = looked_at + _POLL_SECONDS - time.monotonic()
        if not parts:
            self._lookout.empty_at = looked_at
        return b"".join(parts)

    def _read_growing(self, follower: Follower) -> bytes | None:
        looked_at = time.monotonic()
        # Asked first, so that the read below gets whatever was written before the switch.
        superseded = follower.is_superseded()
        data = self.file.read(self.block_bytes)
        status = os.fstat(self.file.fileno())
        changed, self._modified = status.st_mtime_ns != self._modified, status.st_mtime_ns
        # The size alone would miss a file that was emptied and has already grown back.
        self.file.seek(self._offset - len(self._recent))
        if self.file.read(len(self._recent)) != self._recent or (
            (changed or data) and follower.was_emptied()
        ):
            self._lookout.empty_at = -math.inf
            raise TruncatedError
        self.unread = max(status.st_size - self.file.seek(self._offset + len(data)), 0)
        if data:
            self._recent = (self._recent + data[-_RECENT_BYTES:])[-_RECENT_BYTES:]
        elif superseded and not 0 <= time.time() - status.st_mtime < _SETTLE_SECONDS:
            return None
        else:
            self._lookout.pause(None if superseded else looked_at)
        return data


def display_name(path: str) -> str:
    return "standard input" if path == STDIN else path


def _open(path: str) -> io.FileIO:
    if path == STDIN:
        if sys.stdin is None:
            raise OSError(errno.EBADF, "it is closed", "standard input")
        file = io.FileIO(sys.stdin.fileno(), closefd=False)
    elif sys.platform == "linux":
        # Otherwise opening a named pipe would wait, beyond any timeout, for its writer.
        file = io.FileIO(path, opener=lambda name, flags: os.open(name, flags | os.O_NONBLOCK))
    else:
        file = io.FileIO(path)
    if sys.platform == "linux":
        import fcntl

        with contextlib.suppress(OSError):  # not a pipe, or not allowed: it is only slower
            fcntl.fcntl(file, fcntl.F_SETPIPE_SZ, BLOCK_BYTES)
    return file
