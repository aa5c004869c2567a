# A snapshot against a known distribution: finding its keys there, and the fit of ratios.

from libc.stdlib cimport malloc

cdef extern from "referenced.h" nogil:
    enum:
        GRID, GRID_USED, TERMS, SHAPES, MOST_BANDS, PLACES
    ctypedef struct RatioPrior:
        pass
    ctypedef struct RatioCell:
        pass
    ctypedef struct Grouping:
        RatioCell *cells
        size_t size
    ctypedef struct Referenced:
        Mixture l1, kl
        size_t bands
        double expected[MOST_BANDS]
        double items[MOST_BANDS][GRID]
    void prefetch "PREFETCH"(const void *address)
    int64_t half_of(const Rows *rows, const void *half, size_t i)
    double weight_of(const Rows *rows, size_t i)
    void group_items(Grouping *grouping, const double *counts, const double *q,
                     const double *weights, size_t size, double events, double unevenness)
    int correct_referenced(Referenced *out, const RatioPrior *prior, Grouping *grouping,
                           double events, double kept, double distinct)

RATIO_GRID, RATIO_TERMS = GRID, TERMS


def fit_ratios(prior, list parts, double events, double kept, double distinct, double unevenness):
    cdef RatioPrior *model = <RatioPrior *>start_of(prior, sizeof(RatioPrior) // 8, 8)
    cdef size_t size, rows = sum([len(part[0]) for part in parts])
    cdef Correction l1 = Correction.__new__(Correction), kl = Correction.__new__(Correction)
    cdef Grouping *grouping = <Grouping *>calloc(1, sizeof(Grouping))
    cdef RatioCell *cells = <RatioCell *>malloc(min(rows + 1, <size_t>MOST_BANDS * PLACES) * sizeof(RatioCell))
    cdef Referenced *found = <Referenced *>malloc(sizeof(Referenced))
    cdef const double *columns[3]
    cdef PyThreadState *state
    try:
        resume(NULL, grouping == NULL or cells == NULL or found == NULL)
        grouping.cells = cells
        for part in parts:
            size = len(part[0])
            for i in range(3):
                columns[i] = <double *>start_of(part[i], size, 8)
            if columns[0] == NULL or columns[1] == NULL:
                raise ValueError("only the weights can be left out")
            state = let_others_run(size)
            group_items(grouping, columns[0], columns[1], columns[2], size, events, unevenness)
            resume(state, False)
        if not grouping.size:
            raise ValueError("there are no items to fit")
        resume(NULL, correct_referenced(found, model, grouping, events, kept, distinct))
        l1.mixture, kl.mixture = found.l1, found.kl
        items = floats(found.items[0], found.bands * GRID).reshape(-1, GRID)
        return l1, kl, floats(found.expected, found.bands), items[:, :GRID_USED]
    finally:
        free(grouping)
        free(cells)
        free(found)


def distance_sum(Columns columns not None, q, dict lines, double n, double s0, bint pooled):
    cdef const Rows *rows = &columns.rows
    cdef const double *known = <double *>start_of(q, rows.size, 8)
    cdef size_t i, step, size = max(lines, default=0) + 1
    cdef int64_t first, second
    cdef double total = 0, scale, term
    # By count: nt or else 0, the constants, and the slopes.
    table = np.zeros((size, 3, size))
    for count, (t, own) in lines.items():
        table[count, 0, 0], table[count, 1:, : count + 1] = n * t, own
    cdef const double *line
    cdef const double *by_count = <double *>start_of(table, 3 * size * size, 8)
    cdef PyThreadState *state = let_others_run(rows.size)
    for i in range(rows.size):
        first, second = half_of(rows, rows.first, i), half_of(rows, rows.second, i)
        if pooled:
            first = second = first + second
        line = by_count + 3 * size * (first if second <= s0 and <size_t>first < size else 0)
        scale = line[0]
        if scale:
            step = <size_t>min(known[i] * scale, <double>first)
            term = line[size + step] / scale + known[i] * line[2 * size + step]
        else:
            term = abs(first / n - known[i]) - known[i]
        total += weight_of(rows, i) * term
    resume(state, False)
    return total


cdef enum:
    LOOKED_UP = 256  # keys at a time


def look_up(keys, directory, table, wanted, uint64_t threshold, totals):
    cdef size_t size = len(keys), count = len(wanted), width = table.shape[1]
    cdef size_t levels = len(totals), slots = len(directory) - 1
    cdef const uint64_t *known = <uint64_t *>start_of(keys, size, 8)
    cdef const uint64_t *asked = <uint64_t *>start_of(wanted, count, 8)
    cdef const uint32_t *starts = <uint32_t *>start_of(directory, slots + 1, 4)
    cdef const double *rows = <double *>start_of(table, size * width, 8)
    cdef double *left = <double *>start_of(totals, levels * width, 8)
    places, values = np.empty(count, np.int64), np.empty((width - 1, count))
    cdef int64_t *at = <int64_t *>start_of(places, count, 8)
    cdef double *out = <double *>start_of(values, (width - 1) * count, 8)
    cdef size_t start = 0, stop, i, j, low, high, middle, level
    cdef uint64_t key
    cdef PyThreadState *state = let_others_run(count)
    while start < count:
        # Each pass asks for the memory that the next will read, so that the waits overlap.
        stop = min(start + LOOKED_UP, count)
        for i in range(start, stop):
            at[i] = <uint32_t>asked[i] * <uint64_t>slots >> 32
            prefetch(starts + at[i])
        for i in range(start, stop):
            prefetch(known + starts[at[i]])
            prefetch(known + starts[at[i] + 1])
        for i in range(start, stop):
            low, high, key = starts[at[i]], starts[at[i] + 1], asked[i] << 32 | asked[i] >> 32
            while high - low > 1:
                middle = (low + high) // 2
                if known[middle] <= key:
                    low = middle
                else:
                    high = middle
            at[i] = <int64_t>low if low < high and known[low] == key else -1
            prefetch(rows + low * width)
        for i in range(start, stop):
            if at[i] < 0:
                for j in range(1, width):
                    out[(j - 1) * count + i] = 0
                continue
            level = min(<size_t>rows[at[i] * width] + (asked[i] > threshold), levels - 1)
            left[level * width] -= 1
            for j in range(1, width):
                out[(j - 1) * count + i] = rows[at[i] * width + j]
                left[level * width + j] -= rows[at[i] * width + j]
        start = stop
    resume(state, False)
    return places, values
