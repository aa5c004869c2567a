# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False, auto_pickle=False, binding=False
"""Python's view of the C headers beside this file. native.pyi describes it."""

cimport cython
from cpython.buffer cimport (
    PyBUF_C_CONTIGUOUS, PyBuffer_FillInfo, PyBuffer_Release, PyObject_GetBuffer,
)
from cpython.object cimport PyObject
from cpython.pystate cimport PyThreadState
from cpython.pythread cimport (
    NOWAIT_LOCK, WAIT_LOCK, PyThread_acquire_lock, PyThread_allocate_lock, PyThread_free_lock,
    PyThread_release_lock, PyThread_type_lock,
)
from libc.math cimport INFINITY, isnan
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

import os

import numpy as np

cdef extern from *:
    PyThreadState *PyEval_SaveThread()
    void PyEval_RestoreThread(PyThreadState *state)

include "declarations.pxi"

IRREGULAR, FEWEST_REPEATS, MISFIT = C_IRREGULAR, C_FEWEST_REPEATS, C_MISFIT
cdef uint64_t SALT = int.from_bytes(os.urandom(8))
cdef size_t LONG_WORK = 8192  # rows; less is not worth the wait to get the GIL back
prepare_visits()
prepare_distance()


cdef inline PyThreadState *let_others_run(size_t rows) noexcept:
    return PyEval_SaveThread() if rows >= LONG_WORK else NULL


cdef inline int resume(PyThreadState *state, bint failed) except -1:
    if state != NULL:
        PyEval_RestoreThread(state)
    if failed:
        raise MemoryError
    return 0


cdef void *start_of(array, size_t size, size_t width) except? NULL:
    """Several times as quick as a typed memoryview. The caller keeps the array alive."""
    cdef Py_buffer view
    if array is None:
        return NULL
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
    cdef void *start = view.buf
    cdef bint fits = <size_t>view.itemsize == width and <size_t>view.len == size * width
    PyBuffer_Release(&view)
    if not fits:
        raise ValueError("the columns differ in length or type")
    return start


cdef object floats(const double *values, size_t size):
    array = np.empty(size)
    memcpy(start_of(array, size, 8), values, size * 8)
    return array


include "terms.pxi"
include "columns.pxi"
include "correction.pxi"
include "draws.pxi"
include "comparing.pxi"
include "batch.pxi"
include "referenced.pxi"
