# cython: language_level=3
"""The compiled way through JSON. It makes no Python object for a document, and frees the GIL."""

from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.stdint cimport int32_t, int64_t, uint8_t
from libcpp.string cimport string
from libcpp.string_view cimport string_view
from libcpp.vector cimport vector


cdef extern from "json_scan.h" namespace "streamamp" nogil:
    cppclass Column:
        vector[int32_t] offsets
        string text
        vector[uint8_t] valid
        bint seen

    cppclass Picked:
        vector[Column] columns
        vector[int64_t] left

    cppclass Span:
        size_t start, end

    vector[Span] lines_of(string_view) except +
    Picked pick(const vector[string]&, string_view, const vector[Span]&) except +


def scan_lines(vector[string] paths, bytes block not None):
    cdef string_view data = string_view(<const char*> block, len(block))
    cdef vector[Span] spans
    cdef Picked picked
    with nogil:
        spans = lines_of(data)
        picked = pick(paths, data, spans)
    return _scanned(picked, spans.size())


def scan_joined(vector[string] paths, bytes joined not None, const long long[::1] ends):
    cdef string_view data = string_view(<const char*> joined, len(joined))
    cdef vector[Span] spans = vector[Span](len(ends))
    cdef Picked picked
    cdef size_t row, start = 0
    for row in range(spans.size()):
        if not start <= <size_t> ends[row] <= data.size():
            raise ValueError("a document does not lie within the joined ones")
        spans[row].start, spans[row].end = start, ends[row]
        start = ends[row]
    with nogil:
        picked = pick(paths, data, spans)
    return _scanned(picked, spans.size())


def spaced(bytes compact not None):
    cdef const unsigned char* letters = compact
    cdef vector[char] line = vector[char](2 * len(compact) + 1)
    cdef char* end = line.data()
    cdef size_t at
    cdef bint in_text = False, escaped = False
    for at in range(<size_t> len(compact)):
        letter = letters[at]
        if letter >= 127:
            return None
        end[0], end[1] = letter, b" "
        end += 1 + (not in_text and letter in b",:")
        in_text ^= letter == b'"' and not escaped
        escaped = letter == b"\\" and not escaped
    end[0] = b"\n"
    return line.data()[: end + 1 - line.data()].decode("ascii")


cdef _scanned(Picked& picked, size_t rows):
    cdef Column* column
    columns = []
    for number in range(picked.columns.size()):
        column = &picked.columns[number]
        valid = _bytes(column.valid.data(), column.valid.size())
        offsets = _bytes(column.offsets.data(), 4 * column.offsets.size())
        text = _bytes(column.text.data(), column.text.size())
        columns.append((column.seen, [valid, offsets, text]))
    return rows, columns, _bytes(picked.left.data(), 8 * picked.left.size())


cdef bytes _bytes(const void* data, size_t size):
    return PyBytes_FromStringAndSize(<const char*> data, size)
