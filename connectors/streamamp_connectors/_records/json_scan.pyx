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
        size_t rows

    cppclass Documents:
        string_view data
        const long long* ends
        size_t count

    Picked pick(const vector[string]&, const Documents&) except +


def scan_lines(vector[string] paths, bytes block not None):
    return _scanned(paths, block, NULL, 0)


def scan_joined(vector[string] paths, bytes joined not None, const long long[::1] ends):
    cdef long long start = 0, size = len(joined)
    cdef size_t row, count = len(ends)
    for row in range(count):
        if not start <= ends[row] <= size:
            raise ValueError("a document does not lie within the joined ones")
        start = ends[row]
    return _scanned(paths, joined, &ends[0] if count else &start, count)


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


cdef _scanned(const vector[string]& paths, bytes data, const long long* ends, size_t count):
    cdef Documents documents
    cdef Picked picked
    cdef Column* column
    documents.data = string_view(<const char*> data, len(data))
    documents.ends, documents.count = ends, count
    with nogil:
        picked = pick(paths, documents)
    columns = []
    for number in range(picked.columns.size()):
        column = &picked.columns[number]
        valid = _bytes(column.valid.data(), column.valid.size())
        offsets = _bytes(column.offsets.data(), 4 * column.offsets.size())
        text = _bytes(column.text.data(), column.text.size())
        columns.append((column.seen, [valid, offsets, text]))
    return picked.rows, columns, _bytes(picked.left.data(), 8 * picked.left.size())


cdef bytes _bytes(const void* data, size_t size):
    return PyBytes_FromStringAndSize(<const char*> data, size)
