# A snapshot as independent draws, and all that is read from their fit of rates.

@cython.final
cdef class Model:
    cdef CModel model
    cdef list arrays

    def __init__(self, log_rates, modes, shapes, log_odds, freedom, depths, **constants):
        cdef CModel *own = &self.model
        cdef size_t i, lane, shape, points = len(log_rates)
        cdef const double[:, :] logs = shapes
        if points > MOST_POINTS or len(shapes) > LANES or len(modes) > MOST_GRIDS:
            raise ValueError("the prior is too large")
        if len(modes[len(modes) - 1]) != points or any([len(each) % 2 for each in modes]):
            raise ValueError("the modes must be for even grids, up to the whole")
        own.points, self.arrays = points, []
        for i, by_point in enumerate(modes):
            by_point, by_mode = np.array(by_point, order="C"), np.array(by_point.T, order="C")
            self.arrays += by_point, by_mode
            own.modes[i].points = len(by_point)
            own.modes[i].by_point = <double *>start_of(by_point, len(by_point) ** 2, 8)
            own.modes[i].by_mode = <double *>start_of(by_mode, len(by_point) ** 2, 8)
        for i in range(points):
            own.log_rates[i] = log_rates[i]
        for lane in range(LANES):
            shape = lane if lane < <size_t>logs.shape[0] else 0  # spare lanes get no weight
            own.log_odds[lane] = log_odds[shape] if shape == lane else -INFINITY
            own.freedom[lane] = freedom[shape]
            own.depths[lane] = depths[lane] if lane < len(depths) else 0
            for i in range(points):
                own.shapes[i][lane] = logs[shape, i]
        own.misfit, own.temper = constants["misfit"], constants["temper"]
        own.hidden_nats, own.growth_lean = constants["hidden_nats"], constants["growth_lean"]
        own.lean, own.turnover_lean = constants["lean"], constants["turnover_lean"]
        own.doubt_if_clumped = constants["doubt_if_clumped"]
        own.doubt_if_few, own.doubt_downward = constants["doubt_if_few"], constants["doubt_downward"]


# A fit takes 25 KiB, so only the latest few are kept; any other is made again. The GIL guards this.
cdef enum:
    KEPT_FITS = 64
cdef PyObject *fitted[KEPT_FITS]
cdef size_t next_place = 0


@cython.final
@cython.no_gc
cdef class Draws:
    cdef Analysis analysis
    cdef size_t rows, width, place
    cdef int readers  # calls that are inside a property's f, where another thread may run
    cdef readonly Model model
    cdef readonly Tally visits
    cdef readonly object events, likeness
    cdef readonly double belief, worth, length, unevenness, irregularity, regularity
    cdef readonly double turnover, expected_turnover, doubt
    cdef readonly bint drifting, bursty, coarse

    def __dealloc__(self):
        if fitted[self.place] == <PyObject *>self:
            fitted[self.place] = NULL
        drop_analysis(&self.analysis)

    cdef int publish(self, const Rows *rows) except -1:
        cdef CDraws *own = &self.analysis.draws
        self.rows, self.width = rows.size, 4 if rows.narrow else 8
        self.visits, self.events = copy_of(&own.visits), own.events
        self.belief, self.irregularity, self.regularity = own.belief, own.irregularity, own.regularity
        self.worth, self.length = own.sizes.worth, own.sizes.length
        self.unevenness, self.turnover = own.sizes.unevenness, own.turnover.measured
        self.expected_turnover, self.doubt = own.turnover.expected, own.turnover.doubt
        self.drifting, self.bursty, self.coarse = own.drifting, own.bursty, own.coarse
        if own.tiny:
            self.likeness = likeness_of(own)
        if self.analysis.growth != NULL:
            self.keep_fit()
        return 0

    cdef void keep_fit(self) noexcept:
        global next_place
        cdef PyObject *oldest = fitted[next_place]
        if oldest != NULL and not (<Draws>oldest).readers:
            drop_fit(&(<Draws>oldest).analysis)
        fitted[next_place], self.place = <PyObject *>self, next_place
        next_place = (next_place + 1) % KEPT_FITS

    cdef Growth *growth(self, double least, Growth *spare) except NULL:
        if self.analysis.growth == NULL:
            if self.analysis.draws.visits.events < 1:
                raise ValueError("there are no events to fit")
            resume(NULL, add_fit(&self.analysis, &self.model.model))
            self.keep_fit()
        if not least:
            return self.analysis.growth
        start_growth(spare, &self.analysis.draws, least)
        return spare

    def by_row(self):
        if self.analysis.draws.by_row == NULL:
            raise ValueError("each event is a visit")
        return np.frombuffer(self, np.int32 if self.width == 4 else np.int64)

    def __getbuffer__(self, Py_buffer *view, int flags):
        cdef void *visits = self.analysis.draws.by_row
        PyBuffer_FillInfo(view, self, visits, 0 if visits == NULL else self.rows * self.width, True, flags)

    def split(self, double ahead, double z=0, bint by_events=False):
        cdef Turnover turnover = self.analysis.draws.turnover
        if by_events:
            turnover.expected *= turnover.passing
        return split(&turnover, ahead, z)

    def correction(self, f, double ahead):
        cdef Correction result = Correction.__new__(Correction)
        self.growth(0, NULL)
        self.readers += 1
        try:
            check(symmetric_correction(&self.analysis.draws, term_of(f), ahead, &result.mixture))
        finally:
            self.readers -= 1
        return result

    def distinct_at(self, double ahead, double least=0):
        cdef Growth spare
        return growth_value(self.growth(least, &spare), ahead)

    def distinct_bounds(self, double ahead, double confidence, double z, double least=0):
        cdef Growth spare
        cdef double ends[2]
        growth_bounds(self.growth(least, &spare), ahead, (1 - confidence) / 2, z, ends)
        return ends[0], ends[1]

    def new_rates(self, double ahead, double confidence, double z):
        cdef double ends[3]
        new_rates(self.growth(0, NULL), ahead, (1 - confidence) / 2, z, ends)
        return ends[0], ends[1], ends[2]


cdef bytes likeness_of(const CDraws *tiny):
    cdef char packed[9 + 2 * TINY_EVENTS]
    cdef size_t i
    memcpy(packed, &tiny.turnover.doubt, 8)
    packed[8] = tiny.coarse
    for i in range(tiny.visits.size):
        packed[9 + 2 * i] = <char>tiny.visits.entries[i].count
        packed[10 + 2 * i] = <char>tiny.visits.entries[i].items
    return packed[:9 + 2 * tiny.visits.size]


cdef Draws new_draws(Model model):
    cdef Draws draws = Draws.__new__(Draws)
    draws.model = model
    return draws
