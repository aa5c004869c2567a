# Many snapshots at once, shared among threads that hold no GIL.
#
# A job writes only to objects that Python cannot see until `reach` hands them over, and it reads
# only its own snapshots. So no result depends on the threads, or on the rest of the batch.

# A Python thread would have to wait for the GIL before its first job.
cdef extern from "pythread.h":
    unsigned long PYTHREAD_INVALID_THREAD_ID
    unsigned long start_thread "PyThread_start_new_thread"(void (*)(void *) noexcept nogil, void *)

# With more, the caller's own share of the work is all that would be left to wait for.
cdef enum:
    MOST_WORKERS = 7

ctypedef struct Worker:
    void *batch
    PyThread_type_lock busy  # held while its thread runs


cdef void work(void *worker) noexcept nogil:
    while (<Batch>(<Worker *>worker).batch).run_next():
        pass
    PyThread_release_lock((<Worker *>worker).busy)


cdef PyThread_type_lock new_lock() except NULL:
    cdef PyThread_type_lock lock = PyThread_allocate_lock()
    resume(NULL, lock == NULL)
    return lock


@cython.final
@cython.no_gc  # the collector would free the snapshots before the threads have ended
cdef class Batch:
    cdef Job *jobs
    cdef PyThread_type_lock *pending  # each is held until its job is done
    cdef PyThread_type_lock claiming
    cdef Worker workers[MOST_WORKERS]
    cdef size_t room, size, claimed
    cdef list parts
    cdef Model model
    cdef bint fitted
    cdef double tail, z

    def __cinit__(self, Model model not None, size_t room, bint fitted, double confidence, double z):
        self.model, self.fitted, self.tail, self.z = model, fitted, (1 - confidence) / 2, z
        self.room, self.claiming, self.parts = room, new_lock(), []
        self.jobs = <Job *>calloc(room, sizeof(Job))
        self.pending = <PyThread_type_lock *>calloc(room, sizeof(PyThread_type_lock))
        resume(NULL, self.jobs == NULL or self.pending == NULL)

    def __dealloc__(self):
        cdef size_t i
        if self.claiming != NULL:
            PyThread_acquire_lock(self.claiming, WAIT_LOCK)
            self.claimed = self.size
            PyThread_release_lock(self.claiming)
            for i in range(MOST_WORKERS):
                if self.workers[i].busy != NULL:
                    PyThread_acquire_lock(self.workers[i].busy, WAIT_LOCK)
                    PyThread_free_lock(self.workers[i].busy)
            PyThread_free_lock(self.claiming)
        for i in range(self.size):
            PyThread_free_lock(self.pending[i])
        free(self.pending)
        free(self.jobs)

    def add(self, Columns own not None, Columns other):
        cdef Columns columns
        cdef Draws draws
        cdef size_t side, i = self.size
        if i == self.room:
            raise IndexError("the batch is full")
        pair = []
        for side, columns in enumerate((own, other)):
            draws = None
            if columns is not None and columns.rows.events and own.rows.events:
                draws = new_draws(self.model)
                self.jobs[i].rows[side], self.jobs[i].analyses[side] = &columns.rows, &draws.analysis
            pair.append((columns, draws))
        self.parts.append(pair)
        self.pending[i] = new_lock()
        PyThread_acquire_lock(self.pending[i], WAIT_LOCK)
        PyThread_acquire_lock(self.claiming, WAIT_LOCK)
        self.size += 1
        PyThread_release_lock(self.claiming)

    def hire(self, size_t most):
        cdef Worker *worker
        for worker in self.workers[:min(most, <size_t>MOST_WORKERS)]:
            if worker.busy == NULL:
                worker.batch, worker.busy = <void *>self, new_lock()
            if PyThread_acquire_lock(worker.busy, NOWAIT_LOCK):
                # If there is no thread to be had, the caller does it all.
                if start_thread(work, worker) == PYTHREAD_INVALID_THREAD_ID:
                    PyThread_release_lock(worker.busy)
                return

    cdef bint run_next(self) noexcept nogil:
        PyThread_acquire_lock(self.claiming, WAIT_LOCK)
        cdef size_t i = self.claimed
        cdef bint found = i < self.size
        self.claimed += found
        PyThread_release_lock(self.claiming)
        if found:
            if self.jobs[i].rows[0] != NULL:
                run_job(&self.jobs[i], &self.model.model, self.fitted, self.tail, self.z, SALT)
            PyThread_release_lock(self.pending[i])
        return found

    def reach(self, size_t i):
        cdef Columns columns, other
        cdef Draws draws
        pair = self.parts[i] if i < self.size else None
        if pair is None:
            raise IndexError("each job is reached once")
        if not PyThread_acquire_lock(self.pending[i], NOWAIT_LOCK):
            with nogil:
                while not PyThread_acquire_lock(self.pending[i], NOWAIT_LOCK):
                    if not self.run_next():
                        PyThread_acquire_lock(self.pending[i], WAIT_LOCK)
                        break
        self.parts[i] = None
        resume(NULL, self.jobs[i].failed)
        for columns, draws in pair:
            if draws is not None:
                columns.adopt(draws)
        if self.jobs[i].was_compared:
            columns, other = pair[0][0], pair[1][0]
            columns.compared_to, columns.comparison = other.arrays, as_tuple(&self.jobs[i].compared)
