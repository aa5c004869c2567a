# cython: language_level=3
"""The loops over single messages. In Python they cost more than fetching the messages does."""

from cpython cimport array
from cpython.bytearray cimport PyByteArray_Resize
from libc.string cimport memcpy


cdef extern from *:
    """
    /* Calling a compiled method through Python takes longer than the method does. */
    static inline PyObject *part_of(PyObject *message, PyObject *part) {
        if (Py_IS_TYPE(part, &PyMethodDescr_Type) && Py_IS_TYPE(message, PyDescr_TYPE(part))) {
            PyMethodDef *method = ((PyMethodDescrObject *)part)->d_method;
            if (method->ml_flags == METH_NOARGS) return method->ml_meth(message, NULL);
        }
        return PyObject_CallOneArg(part, message);
    }
    """
    object part_of(object message, object part)


cdef array.array _INTEGERS = array.array("q")


cdef class Packed:
    """A sequence of byte strings and Nones, stored end to end."""

    cdef readonly Py_ssize_t blanks
    cdef bytearray _data
    cdef array.array _ends
    cdef set _nones

    def __init__(self, list values=None):
        self._data, self._ends, self._nones = bytearray(), array.clone(_INTEGERS, 0, False), set()
        self._extend(values or [])

    def __len__(self):
        return len(self._ends)

    def __getitem__(self, Py_ssize_t row):
        if not 0 <= row < len(self._ends):
            raise IndexError(row)
        cdef Py_ssize_t start = self._start(row), end = self._start(row + 1)
        if start == end and row in self._nones:
            return None
        return (<char*> self._data)[start:end]

    @property
    def nbytes(self):
        return self._start(len(self._ends))

    def add(self, list messages not None, value):
        self._extend([part_of(message, value) for message in messages])

    def joined(self):
        return (<char*> self._data)[: self._start(len(self._ends))], array.copy(self._ends)

    cdef Py_ssize_t _start(self, Py_ssize_t row) noexcept:
        return self._ends.data.as_longlongs[row - 1] if row else 0

    cdef _extend(self, list values):
        cdef Py_ssize_t row = len(self._ends), end = self._start(row), size = end
        cdef bytes value
        for value in values:
            size += 0 if value is None else len(value)
        if size > len(self._data):
            PyByteArray_Resize(self._data, max(size, 4 * end))
        array.resize_smart(self._ends, row + len(values))
        for value in values:
            if value is None:
                self._nones.add(row)
            size = 0 if value is None else len(value)
            if size:
                memcpy(<char*> self._data + end, <const char*> value, size)
            self.blanks += not size
            end += size
            self._ends.data.as_longlongs[row] = end
            row += 1


def timestamps(list messages not None, timestamp):
    """`timestamp` gives a number, or a pair that ends in one."""
    cdef array.array found = array.clone(_INTEGERS, len(messages), False)
    cdef Py_ssize_t row
    for row in range(len(found)):
        stamp = part_of(messages[row], timestamp)
        found.data.as_longlongs[row] = (<tuple> stamp)[1] if type(stamp) is tuple else stamp
    return found


def run_end(list messages not None, Py_ssize_t start, Py_ssize_t stop, part):
    """The first index after `start` at which a message's `part` is another, or else `stop`."""
    cdef Py_ssize_t row
    first = part(messages[start])
    for row in range(start + 1, stop):
        other = part_of(messages[row], part)
        if other is not first and (other is None or first is None or other != first):
            return row
    return stop
