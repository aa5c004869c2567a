# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False, auto_pickle=False, binding=False, embedsignature=True
"""What a series remembers of its usual windows, and how far one more departs from them.

A memory is one block of bytes: a head, the measures of the latest windows, and a table of the
usual items. Shares are compared as angles, arcsin √share, on which scale sampling noise is the
same for every share.
"""

cimport cython
from libc.math cimport (
    M_PI, asin, cos, exp2, expm1, fmax, fmin, hypot, log1p, log2, pow, sin, sqrt,
)
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memmove

cdef enum:
    # The largest gain of an item, the third and the eighth largest, and that of a new item.
    ONE, FEW, MANY, STRANGER
    # Shares of the window.
    SCAN, NEW, MOVED, MISSING, MALFORMED, DISTANCE, MEASURES

cdef enum:
    WINDOWS = 48
    LEADERS = 8
    WAYS = 8

cdef int[4] RANKS = [1, 3, 8, 1]
# A move is never an alert under the first share. Under the second it must be the more unusual.
cdef double[MEASURES] LEAST = [0.05, 0.1, 0.15, 0.05, 0.05, 0.1, 0.05, 0.05, 0.05, 0.05]
cdef double[MEASURES] CLEAR = [0.22, 0.2, 0.35, 0.27, 0.25, 0.45, 0.45, 0.2, 0.2, 0.05]
# Swings of volume up to this factor are allowed for.
cdef double SWING = 10
# What is left, after each window, of the table's events and of the sums in the head.
cdef double TABLE_KEPT = 0.875, HEAD_KEPT = 0.95
# The dispersion that is assumed until some has been seen.
cdef double ASSUMED_DISPERSION = 10
cdef double ANGLE_STEP = M_PI / 2 / 255, VOLUME_STEPS = 5


cdef struct Head:
    float events  # what the table's shares are shares of
    float squares, expected, freedom  # their ratio is the dispersion, and this its evidence
    float distinct, records, jitter  # jitter: the variance of the volume, over its mean
    uint32_t windows

cdef struct Row:
    uint8_t angles[MEASURES]
    uint8_t volume

# An item's key picks a bucket, where it takes the place of a rarer item. A root of 0 is no item.
cdef struct Bucket:
    uint16_t marks[WAYS]
    uint16_t roots[WAYS]

# A measure's angles in the remembered windows, and in how many of those it was over 0.
cdef struct Range:
    double centre, spread, highest
    int rows, seen

cdef struct Memory:
    Head head
    Row rows[WINDOWS]


def memory_bytes(Py_ssize_t items):
    return sizeof(Memory) + items // WAYS * sizeof(Bucket)


def steady_visits(bytearray stored):
    """How many independent visits a quiet window has had, or 0 if there is no past to tell."""
    cdef Memory *memory = opened(stored)
    cdef int rows = rows_of(memory), i, lowest = 255
    if memory.head.windows < 3:
        return 0.0
    for i in range(rows - 1):  # the last window may have been cut short by the silence itself
        lowest = min(lowest, memory.rows[i].volume)
    # A steady volume shows that visits are short, but only once it has been steady for a while.
    cdef double dispersion = dispersion_of(memory)
    dispersion = fmin(dispersion, 2 * memory.head.jitter + dispersion * (4.0 / rows) ** 2)
    cdef double each = memory.head.records / fmax(memory.head.distinct, 1)
    each = fmin(each, (dispersion + 1) / 2)
    return exp2(lowest / VOLUME_STEPS) / fmax(each, 1)


def usual_records(bytearray stored):
    return opened(stored).head.records


def windows_learned(bytearray stored):
    return opened(stored).head.windows


@cython.final
cdef class Reading:
    """One window's counts, set against the items of a memory."""

    cdef const uint64_t[::1] keys
    cdef const int64_t[::1] first, second
    cdef const int32_t[::1] narrow_first, narrow_second  # a large snapshot's
    cdef bint narrow
    cdef const double[::1] weights
    cdef const uint16_t[::1] kinds  # each row's place in `weights`, if they are a `ByKind`
    cdef double shares[MEASURES]
    cdef double angles[MEASURES]
    cdef double centres[MEASURES]
    cdef double limits[MEASURES]
    cdef double gains[LEADERS]
    cdef double usual[LEADERS]
    cdef Py_ssize_t rows[LEADERS]
    cdef double events, records, noise, squares, expected, freedom, cap_variance, held
    cdef bint sampled, compared
    cdef readonly double distinct, usual_distinct

    cdef inline int64_t count(self, Py_ssize_t row) noexcept:
        if self.narrow:
            return self.narrow_first[row] + self.narrow_second[row]
        return self.first[row] + self.second[row]

    def __init__(
        self, bytearray stored, keys, first, second, weights,
        double events, double missing, double malformed, double distance,
    ):
        self.keys, self.narrow = keys, first.itemsize == 4
        if self.narrow:
            self.narrow_first, self.narrow_second = first, second
        else:
            self.first, self.second = first, second
        self.sampled = weights is not None
        if self.sampled:
            self.kinds = getattr(weights, "kinds", None)
            self.weights = weights if self.kinds is None else weights.values
        self.events, self.records = events, events + missing + malformed
        self.shares[MISSING] = missing / fmax(events + missing, 1)
        self.shares[MALFORMED] = malformed / fmax(self.records, 1)
        self.shares[DISTANCE] = distance / 2
        self.compared = opened(stored).head.events > 0
        if events > 0:
            self.meet(opened(stored), buckets_in(stored))
        cdef int measure
        for measure in range(STRANGER, MEASURES):
            self.angles[measure] = angle(self.shares[measure])

    cdef void meet(self, Memory *memory, Py_ssize_t buckets) noexcept:
        cdef Bucket *table = <Bucket *>(memory + 1)
        cdef Py_ssize_t row, size = self.keys.shape[0]
        cdef double now, usual, weight = 1, square, gain, count
        cdef double fourth = 0, squares = 0, overlap = 0, kept = 0, lost_squares = 0
        cdef double lost_fourth = 0, present = 0
        # Past the memory cap, a rarer item than this may be absent without having gone.
        cdef double visible = 4.0 / size if self.sampled else 0
        cdef int way, place
        for row in range(buckets):
            for way in range(WAYS):
                usual = share_at(&table[row], way)
                self.held += usual
                if usual > visible:
                    present += usual
                    lost_squares += usual * usual
                    lost_fourth += usual * usual * usual * usual
        for row in range(size):
            count = self.count(row)
            now, usual = count / self.events, usual_share(table, buckets, self.keys[row])
            if self.sampled:
                weight = self.weights[row if self.kinds is None else self.kinds[row]]
                self.cap_variance += weight * (weight - 1) * now * now
            self.distinct += weight
            if usual == 0:
                self.shares[STRANGER] = fmax(self.shares[STRANGER], now)
                self.shares[NEW] += weight * now
                self.shares[SCAN] += weight * now * (count == 1)
            elif usual > visible:
                kept += fmin(now, usual)
                lost_squares -= usual * usual
                lost_fourth -= usual * usual * usual * usual
            square = (now - usual) * (now - usual)
            squares += weight * square
            fourth += weight * square * square
            overlap += now * usual
            if now <= usual:
                continue
            # The sine of the difference between the two angles.
            gain = sqrt(fmin(now, 1) * (1 - usual)) - sqrt(usual * fmax(1 - now, 0))
            place = LEADERS
            while place > 0 and self.before(gain, row, place - 1):
                place -= 1
                if place < LEADERS - 1:
                    self.gains[place + 1] = self.gains[place]
                    self.usual[place + 1] = self.usual[place]
                    self.rows[place + 1] = self.rows[place]
            if place < LEADERS:
                self.gains[place], self.usual[place], self.rows[place] = gain, usual, row
        for way in range(3):
            self.angles[way] = asin(self.gains[RANKS[way] - 1])
            for place in range(RANKS[way]):
                if self.gains[place] > 0:
                    self.shares[way] += self.share_of(self.rows[place]) - self.usual[place]
        self.shares[MOVED] = fmax(present - kept, 0) / self.held if self.held > 0 else 1
        self.noise = 1 / self.events + (1 / memory.head.events if memory.head.events > 0 else 0)
        squares, fourth = squares + fmax(lost_squares, 0), fourth + fmax(lost_fourth, 0)
        self.squares = squares / self.noise * self.events
        self.expected = fmax(1 - overlap, 0) * self.events
        self.freedom = fmax(size - 1, 0.25)
        if squares > 1e-8:  # a few large differences say less than many small ones
            self.freedom = fmin(3 * squares * squares / fourth, self.freedom)

    cdef inline bint before(self, double gain, Py_ssize_t row, int place) noexcept:
        """Keys settle a tie, so that the order of the rows does not matter."""
        if gain != self.gains[place]:
            return gain > self.gains[place]
        return gain > 0 and self.keys[row] < self.keys[self.rows[place]]

    cdef inline double share_of(self, Py_ssize_t row) noexcept:
        return fmin(self.count(row) / self.events, 1)

    def leaders(self):
        """The items that gained most: each one's key, usual share and share now."""
        return [
            (self.keys[self.rows[i]], self.usual[i], self.share_of(self.rows[i]))
            for i in range(LEADERS)
            if self.gains[i] > 0
        ]

    def new_singles(self, bytearray stored, named):
        """In order, the keys in `named` of the new items that came once."""
        cdef Bucket *table = <Bucket *>(opened(stored) + 1)
        return sorted([
            self.keys[row]
            for row in range(self.keys.shape[0])
            if self.count(row) == 1
            and usual_share(table, buckets_in(stored), self.keys[row]) == 0
            and self.keys[row] in named
        ])

    def share(self, int measure):
        return self.shares[measure]

    def usual_share(self, int measure):
        """Known once `unusual` has weighed the measure."""
        return sin(self.centres[measure]) ** 2

    def excess(self, int measure):
        """How far it has gone, from 0 at the usual to 1 at its limit."""
        cdef double room = self.limits[measure] - self.centres[measure]
        return (self.angles[measure] - self.centres[measure]) / room if room > 0 else 0.0

    def size(self, int measure):
        """About what share of the traffic it takes to move the measure so far."""
        return self.size_of(measure)

    cdef double size_of(self, int measure) noexcept:
        if measure < SCAN:
            return self.shares[measure]
        cdef double usual = sin(self.centres[measure]) ** 2
        return (self.shares[measure] - usual) / fmax(1 - usual, 1e-9)

    def unusual(self, bytearray stored, double deviations, bint every, Reading then=None):
        """A bit for each measure that is out of its usual range.

        `every` weighs even those that are too small to count. `then` is a reading of the same
        time in the last cycle, whose measures are usual too.
        """
        cdef Memory *memory = opened(stored)
        cdef int measure, found = 0
        self.usual_distinct = memory.head.distinct
        if memory.head.windows == 0:
            return 0
        for measure in range(MEASURES):
            if measure < MISSING and not (self.compared and self.events):
                continue
            if self.shares[measure] >= LEAST[measure] or every:
                found |= self.exceeds(memory, measure, deviations, then) << measure
        return found

    cdef bint exceeds(
        self, Memory *memory, int measure, double deviations, Reading then
    ) noexcept:
        cdef Range usual = self.range_of(memory, measure, then)
        self.centres[measure], self.limits[measure] = usual.centre, 0
        cdef double size = self.size_of(measure)
        if size < LEAST[measure]:
            return False
        if measure < SCAN:  # some item always gains
            size *= fmax(1 - (usual.centre / fmax(self.angles[measure], 1e-9)) ** 2, 1e-3)
        deviations *= fmax(CLEAR[measure] / size, 1)
        if measure in (MISSING, MALFORMED):
            self.limits[measure] = self.limit_of_loss(memory, usual, deviations, then)
        else:
            self.limits[measure] = self.limit_of_items(memory, measure, usual, deviations)
        return self.angles[measure] > self.limits[measure]

    cdef Range range_of(self, Memory *memory, int measure, Reading then) noexcept:
        cdef double past[WINDOWS]
        cdef Range usual = Range(0, 0, 0, rows_of(memory), 0)
        # The earliest windows met a table that knew few items yet.
        cdef int i, young = min(usual.rows // 3, WINDOWS - usual.rows) if measure < MISSING else 0
        cdef double bursty = burstiness(memory)
        usual.rows -= young
        for i in range(usual.rows):
            past[i] = self.as_if_now(&memory.rows[young + i], measure, bursty)
            usual.seen += past[i] > 0
        if then is not None and measure in (MISSING, MALFORMED):
            usual.centre = then.angles[measure]
            for i in range(1, usual.rows):  # the steps, as the level may follow a cycle or drift
                usual.spread += (past[i] - past[i - 1]) ** 2
        else:
            usual.centre = median(past, usual.rows)
            usual.highest = past[usual.rows - 1]
            for i in range(usual.rows):  # only the upper side says how high a skewed measure goes
                usual.spread += 2 * fmax(past[i] - usual.centre, 0) ** 2
            if then is not None and then.compared:
                usual.centre = fmax(usual.centre, then.angles[measure])
        usual.spread = sqrt(usual.spread / usual.rows) * (1 + 1.0 / usual.rows)
        return usual

    cdef double limit_of_items(
        self, Memory *memory, int measure, Range usual, double deviations
    ) noexcept:
        """The wider of what the past has shown and what chance could do with so few visits."""
        cdef double dispersion = dispersion_of(memory), bursty = burstiness(memory), chance
        if usual.rows >= 8:  # by now the spread shows what a few large items' swings do
            dispersion = fmin(dispersion, 6 * deviations**2)
        if measure in (NEW, MOVED):  # these wander, as items come and go
            deviations *= 1.3 + 2 * bursty / usual.rows
        cdef double surprise = widened(deviations, memory.head.freedom + usual.rows)
        # A short past says little of bursts, so some spread is assumed.
        cdef double assumed = (usual.centre if measure < SCAN else 0.3) * bursty / usual.rows
        cdef double limit = usual.centre + deviations * hypot(usual.spread, assumed)
        limit = fmax(limit, usual.highest)
        if measure < SCAN:  # the largest of many visits, whose lengths have an exponential tail
            chance = surprise / RANKS[measure]
            chance += 2 * log1p(self.events / (dispersion + 1) / RANKS[measure])
            return fmax(limit, sqrt((dispersion + 1) * self.noise * chance) / 2)
        if measure == SCAN:
            chance = (1 + sqrt(dispersion)) / self.events + self.cap_variance
        else:
            chance = (1 + dispersion) * self.noise + self.cap_variance
            chance /= self.held if measure == MOVED else 1
        return fmax(limit, usual.centre + sqrt(chance * surprise) / 2)

    cdef double limit_of_loss(
        self, Memory *memory, Range usual, double deviations, Reading then
    ) noexcept:
        """Records may be lost a whole visit at a time, until the past shows how they are."""
        cdef double dispersion = dispersion_of(memory), records = usual.rows * memory.head.records
        cdef double surprise = widened(deviations, memory.head.freedom + usual.rows)
        if usual.seen:
            surprise = fmax(surprise, deviations**2 * (1 + 1 / sqrt(usual.seen + 1)))
        elif records > 75 * (dispersion + 1):  # after so many visits, even a rare loss had shown
            surprise = fmin(deviations, 3.5) ** 2
        cdef double own = records * usual.spread**2 * (4 if usual.centre > 0 else 1)
        cdef double noise = 1 / self.records + (0 if then is None else 1 / fmax(then.records, 1))
        dispersion = (own + 2 * fmin(dispersion, 40)) / (usual.seen + 2)
        return usual.centre + fmax(
            deviations * usual.spread * (1 + deviations / (1 + usual.seen) / 2),
            sqrt((1 + dispersion) * noise * surprise) / 2,
        )

    cdef double as_if_now(self, Row *row, int measure, double bursty) noexcept:
        """The most that an earlier window's measure would have been, with this window's volume."""
        cdef double then = row.angles[measure] * ANGLE_STEP, new
        if measure in (MISSING, MALFORMED) or then == 0:
            return then
        cdef double more = exp2(row.volume / VOLUME_STEPS) / fmax(self.events, 1)
        if row.angles[MISSING] or row.angles[MALFORMED]:
            more *= cos(row.angles[MISSING] * ANGLE_STEP) ** 2
            more *= cos(row.angles[MALFORMED] * ANGLE_STEP) ** 2
        more = fmin(fmax(more, 1 / SWING), SWING)
        if 0.9 < more < 1.1:
            return then
        if measure < SCAN:  # a burst is a larger part of less traffic
            return then * (sqrt(more) if more > 1 else sqrt(sqrt(more)))
        if 0.75 < more < 1:  # no more than chance does to a bursty stream's volume
            return then
        if more < 1:
            # Visits that run on from the last window are a smaller part of more traffic.
            if measure == SCAN or bursty == 0:
                return then
            return angle(1 - (1 - sin(then) ** 2) * pow(more, bursty))
        if measure == SCAN:  # with fewer events, more of the new items come only once
            new = fmax(sin(row.angles[NEW] * ANGLE_STEP) ** 2, sin(then) ** 2)
            return angle(new * pow(sin(then) ** 2 / new, pow(more, bursty / 2 - 1)))
        return then if measure == NEW else angle(sin(then) ** 2 * sqrt(more))

    def remember(self, bytearray stored, int held=0, bint odd=False):
        """Make this window's measures part of the usual range.

        Those with a bit in `held` are taken as usual. In an `odd` window, none counts for more
        than the limit that it passed.
        """
        cdef Memory *memory = opened(stored)
        cdef Head *head = &memory.head
        cdef int measure, rows = rows_of(memory)
        # The first window met an empty table. It serves as a bound only until there is a second.
        cdef double kept = HEAD_KEPT if head.windows > 1 else 0
        cdef double weight = fmax(1 - HEAD_KEPT, 1.0 / max(head.windows, 1u))
        if rows == WINDOWS:
            memmove(&memory.rows[0], &memory.rows[1], (WINDOWS - 1) * sizeof(Row))
        head.windows += head.windows <= WINDOWS
        cdef Row *row = &memory.rows[rows_of(memory) - 1]
        cdef double value
        cdef bint clipped = False
        cdef bint unknown = head.windows == 1 or not (self.compared and self.events)
        for measure in range(MEASURES):
            value = self.centres[measure] if held >> measure & 1 else self.angles[measure]
            if odd and value > self.limits[measure] > 0:
                value, clipped = self.limits[measure], True
            if SCAN <= measure <= MOVED and unknown:
                value = M_PI / 2
            row.angles[measure] = <uint8_t>(value / ANGLE_STEP + 0.5)
        row.volume = <uint8_t>fmin(log2(fmax(self.records, 1)) * VOLUME_STEPS + 0.5, 255)
        if clipped:
            return
        head.squares = kept * head.squares + self.squares
        head.expected = kept * head.expected + self.expected
        head.freedom = (1 - (1 - kept) / 2) * head.freedom * (kept > 0) + self.freedom
        head.distinct += weight * (self.distinct - head.distinct)
        if head.windows > 2:
            head.jitter += fmax(1 - HEAD_KEPT, 1.0 / (head.windows - 2)) * (
                (self.records - head.records) ** 2 / (self.records + head.records) - head.jitter
            )
        head.records += fmax(weight, 0.5) * (self.records - head.records)

    def learn_items(self, bytearray stored, left_out=(), bint singles=True, bint afresh=False):
        """Add the window to the table, but for some keys and perhaps the new items seen once."""
        cdef Memory *memory = opened(stored)
        cdef Bucket *table = <Bucket *>(memory + 1)
        cdef Py_ssize_t row, buckets = buckets_in(stored)
        cdef double added = self.events * (1 - (not singles) * self.shares[SCAN])
        cdef double theirs = 0
        cdef bint choosy = bool(left_out)
        for row in range(self.keys.shape[0] if choosy else 0):
            if self.keys[row] in left_out:
                added -= self.count(row)
                theirs += usual_share(table, buckets, self.keys[row])
        if added < 1 and not afresh:
            return
        added /= fmax(1 - theirs, 0.01)  # those left out keep their usual shares
        cdef double kept = 0 if afresh else TABLE_KEPT * memory.head.events
        cdef double fading = sqrt(kept / fmax(kept + added, 1)), now
        cdef int way
        memory.head.events = kept + added
        for row in range(buckets):
            for way in range(WAYS):
                table[row].roots[way] = <uint16_t>(table[row].roots[way] * fading + 0.25)
        # The known items go first, lest one be evicted just before its events are added.
        cdef bint known
        for known in (True, False):
            for row in range(self.keys.shape[0]):
                now = self.count(row)
                if choosy and self.keys[row] in left_out:
                    now = usual_share(table, buckets, self.keys[row]) * added
                    now /= fmax(fading**2, 1e-9)
                if now > 1 or (now > 0 and (known or singles)):
                    count_in(table, buckets, self.keys[row], now / (kept + added), known)


cdef Memory *opened(bytearray stored) except NULL:
    if len(stored) < <Py_ssize_t>(sizeof(Memory) + sizeof(Bucket)):
        raise ValueError("the record of a series' usual windows is cut short")
    return <Memory *><char *>stored


cdef inline Py_ssize_t buckets_in(bytearray stored) noexcept:
    return (len(stored) - sizeof(Memory)) // sizeof(Bucket)


cdef inline int rows_of(Memory *memory) noexcept:
    cdef uint32_t windows = memory.head.windows
    return min(windows - (windows > 1), <uint32_t>WINDOWS)


cdef inline double dispersion_of(Memory *memory) noexcept:
    """How many times more the items' counts vary than those of independent draws."""
    cdef Head *head = &memory.head
    cdef double seen = head.squares / head.expected if head.expected > 0 else 0
    return (head.freedom * seen + ASSUMED_DISPERSION) / (head.freedom + 1)


cdef inline double burstiness(Memory *memory) noexcept:
    """From 0 for independent draws to 1 for clear bursts."""
    return fmin(fmax((dispersion_of(memory) - 1.5) / 3, 0), 1)


cdef inline double widened(double deviations, double freedom) noexcept:
    """The square of the deviations, raised as by Student's t since the dispersion is estimated."""
    return fmin(freedom * expm1(deviations**2 / freedom), 4 * deviations**2)


cdef inline double angle(double share) noexcept:
    return asin(sqrt(fmin(fmax(share, 0), 1)))


cdef inline double share_at(Bucket *bucket, int way) noexcept:
    cdef double root = bucket.roots[way] * (1.0 / 65535)
    return root * root


cdef inline Bucket *bucket_of(Bucket *table, Py_ssize_t buckets, uint64_t key) noexcept:
    # The high bits will not do: they are small in every key that a capped sketch samples.
    return &table[(key & 0xFFFFFF) * buckets >> 24]


cdef inline int way_of(Bucket *bucket, uint64_t key) noexcept:
    cdef int way
    for way in range(WAYS):
        if bucket.marks[way] == <uint16_t>(key >> 24) and bucket.roots[way]:
            return way
    return -1


cdef inline double usual_share(Bucket *table, Py_ssize_t buckets, uint64_t key) noexcept:
    cdef Bucket *bucket = bucket_of(table, buckets, key)
    cdef int way = way_of(bucket, key)
    return 0 if way < 0 else share_at(bucket, way)


cdef inline void count_in(
    Bucket *table, Py_ssize_t buckets, uint64_t key, double share, bint known
) noexcept:
    cdef Bucket *bucket = bucket_of(table, buckets, key)
    cdef int way = way_of(bucket, key), other
    if (way >= 0) != known:
        return
    if known:
        share += share_at(bucket, way)
    cdef uint16_t root = <uint16_t>fmax(sqrt(fmin(share, 1)) * 65535 + 0.5, 1)
    cdef uint16_t mark = <uint16_t>(key >> 24)
    if not known:
        # Marks settle a tie, so that the order of the rows does not matter.
        way = 0
        for other in range(1, WAYS):
            if rank_at(bucket, other) < rank_at(bucket, way):
                way = other
        if (<uint32_t>root << 16 | mark) <= rank_at(bucket, way):
            return
    bucket.marks[way], bucket.roots[way] = mark, root


cdef inline uint32_t rank_at(Bucket *bucket, int way) noexcept:
    return <uint32_t>bucket.roots[way] << 16 | bucket.marks[way]


cdef double median(double *values, int size) noexcept:
    """This sorts them."""
    cdef int i, j
    cdef double value
    for i in range(1, size):
        value, j = values[i], i
        while j > 0 and values[j - 1] > value:
            values[j] = values[j - 1]
            j -= 1
        values[j] = value
    return (values[size // 2] + values[(size - 1) // 2]) / 2
