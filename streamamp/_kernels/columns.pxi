# A snapshot's rows and their tallies.

@cython.final
@cython.no_gc
cdef class Tally:
    cdef CTally tally

    def __dealloc__(self):
        free(self.tally.entries)

    @property
    def events(self):
        return self.tally.events

    @property
    def repeats(self):
        return self.tally.repeats

    @property
    def kept(self):
        return self.tally.kept

    @property
    def distinct(self):
        return self.tally.distinct

    @property
    def once(self):
        return self.tally.once

    @property
    def twice(self):
        return self.tally.twice

    @property
    def total(self):
        return self.tally.total

    def arrays(self):
        cdef size_t i, size = self.tally.size
        counts, items = np.empty(size, np.int64), np.empty(size)
        cdef int64_t *left = <int64_t *>start_of(counts, size, 8)
        cdef double *right = <double *>start_of(items, size, 8)
        for i in range(size):
            left[i], right[i] = self.tally.entries[i].count, self.tally.entries[i].items
        return counts, items

    def sum(self, f, double events, double most=INFINITY):
        cdef double total
        check(sum_over(&self.tally, term_of(f), events, most, &total))
        return total

    def weigh(self, dict values, double largest):
        cdef double total = 0
        cdef size_t i = 0
        while i < self.tally.size and self.tally.entries[i].count <= largest:
            total += <double>values[self.tally.entries[i].count] * self.tally.entries[i].items
            i += 1
        return total

    def even_source(self, double z):
        return even_source(&self.tally, z)


cdef Tally copy_of(const CTally *tally):
    cdef Tally copy = Tally.__new__(Tally)
    copy.tally = tally[0]
    copy.tally.entries = <Entry *>calloc(tally.size + 1, sizeof(Entry))
    resume(NULL, copy.tally.entries == NULL)
    memcpy(copy.tally.entries, tally.entries, tally.size * sizeof(Entry))
    return copy


cdef Tally tally_of(const Rows *rows, double most_second):
    """Of N + N' if `most_second` is below 0."""
    cdef Tally made = Tally.__new__(Tally)
    cdef PyThreadState *state = let_others_run(rows.size)
    if most_second < 0:
        resume(state, tally_pooled(&made.tally, rows))
    else:
        resume(state, tally_first(&made.tally, rows, most_second))
    return made


def tally(counts, weights=None):
    cdef Rows rows
    rows.narrow = counts.dtype == np.int32
    counts = np.ascontiguousarray(counts, np.int32 if rows.narrow else np.int64)
    weights = None if weights is None else np.ascontiguousarray(weights, np.float64)
    rows.size, rows.second, rows.events, rows.kept = len(counts), NULL, 0, 1
    rows.first, rows.kinds = start_of(counts, rows.size, 4 if rows.narrow else 8), NULL
    rows.weights = <double *>start_of(weights, rows.size, 8)
    return tally_of(&rows, -1)


@cython.final
@cython.no_gc
cdef class Columns:
    cdef Rows rows
    cdef tuple arrays
    cdef Tally _tally, first, last_first
    cdef double last_limit
    cdef readonly Draws draws
    # The rows that this was last compared with, and the result.
    cdef tuple compared_to, comparison

    def __cinit__(self, keys, first, second, weights, int64_t events, double kept,
                  uint64_t threshold, masks, block_events):
        cdef Rows *rows = &self.rows
        self.arrays = keys, first, second, weights, masks, block_events
        rows.size, rows.events, rows.kept, rows.threshold = len(keys), events, kept, threshold
        rows.blocks = 0 if masks is None else len(block_events)
        if rows.blocks > MOST_BLOCKS:
            raise ValueError("too many blocks")
        rows.keys = <uint64_t *>start_of(keys, rows.size, 8)
        cdef size_t width = first.itemsize
        rows.narrow = width == 4
        rows.first = start_of(first, rows.size, 4 if rows.narrow else 8)
        rows.second = start_of(second, rows.size, 4 if rows.narrow else 8)
        if weights is not None and hasattr(weights, "kinds"):  # a `ByKind`
            rows.kinds = <unsigned short *>start_of(weights.kinds, rows.size, 2)
            rows.weights = <double *>start_of(weights.values, len(weights.values), 8)
        else:
            rows.weights = <double *>start_of(weights, rows.size, 8)
        rows.masks = <uint32_t *>start_of(masks, rows.size, 4)
        rows.block_events = <int64_t *>start_of(block_events, rows.blocks, 8)

    @property
    def tally(self):
        if self._tally is None:
            self._tally = tally_of(&self.rows, -1)
        return self._tally

    def tally_of_first(self, double most_second=INFINITY):
        if most_second == INFINITY:
            if self.first is None:
                self.first = tally_of(&self.rows, INFINITY)
            return self.first
        if self.last_first is None or self.last_limit != most_second:
            self.last_first, self.last_limit = tally_of(&self.rows, most_second), most_second
        return self.last_first

    def read_draws(self, Model model not None):
        cdef Draws draws = new_draws(model)
        cdef PyThreadState *state = let_others_run(self.rows.size)
        resume(state, read_draws(&draws.analysis.draws, &model.model, &self.rows))
        self.adopt(draws)
        return draws

    cdef int adopt(self, Draws draws) except -1:
        draws.publish(&self.rows)
        self.draws = draws
        if self._tally is None and draws.belief == 0:
            self._tally = draws.visits
        return 0

    def pause(self):
        cdef Timeline line
        return longest_pause(&line, &self.rows) if self.lay_out(&line) else 0

    def runs(self, int pause):
        cdef Timeline line
        if not self.lay_out(&line):
            return None
        runs = np.empty(self.rows.size, np.uint8)
        count_runs(&line, &self.rows, min(pause, 31), <uint8_t *>start_of(runs, self.rows.size, 1))
        return runs

    cdef bint lay_out(self, Timeline *line) noexcept:
        if self.rows.masks == NULL:
            return False
        lay_out_timeline(line, &self.rows)
        return line.blocks > 0

    def compare_exactly(self, Columns other not None):
        cdef Compared result
        if self.compared_to is other.arrays:
            found, self.compared_to = self.comparison, None
            return found
        cdef PyThreadState *state = let_others_run(self.rows.size + other.rows.size)
        resume(state, compare_exactly(&result, &self.rows, &other.rows, SALT))
        return as_tuple(&result)


cdef tuple as_tuple(const Compared *found):
    return found.plugin, found.contained, found.repeats, found.p_value, found.distance
