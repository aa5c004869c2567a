/* How many items have each count. */
#pragma once
#include "numbers.h"

/* A snapshot's columns. A row's count is first + second. */
typedef struct {
    size_t size;
    const uint64_t *keys;
    const void *first, *second;    /* second may be NULL */
    int narrow;                    /* whether they have 32 bits, and not 64 */
    const double *weights;         /* NULL below the memory cap */
    const uint16_t *kinds;         /* each row's place in `weights`; NULL if it has its own */
    int64_t events;
    double kept;                   /* the share of the rare items that have a row */
    uint64_t threshold;            /* rows with keys up to this are a fair sample of all items */
    const uint32_t *masks;         /* NULL if the order is not known */
    const int64_t *block_events;
    size_t blocks;
} Rows;

INLINE int64_t half_of(const Rows *rows, const void *half, size_t i) {
    return !half ? 0 : rows->narrow ? ((const int32_t *)half)[i] : ((const int64_t *)half)[i];
}
INLINE int64_t count_of(const Rows *rows, size_t i) {
    return half_of(rows, rows->first, i) + half_of(rows, rows->second, i);
}
INLINE double weight_of(const Rows *rows, size_t i) {
    return rows->weights ? rows->weights[rows->kinds ? rows->kinds[i] : i] : 1;
}
INLINE int is_whole(const Rows *rows, size_t i) { return rows->keys[i] <= rows->threshold; }

typedef struct { int64_t count; double items; } Entry;

typedef struct {
    Entry *entries; /* counts are positive and rise */
    size_t size;
    int64_t events;
    int64_t repeats; /* events that repeat an earlier item, among the rows */
    double kept, distinct, once, twice;
    double total;    /* the events that the rows stand for */
} Tally;

typedef enum {
    POOLED, /* first + second, with the rows' weights */
    WHOLE,  /* the same, of the fair sample alone and unweighted */
    FIRST,  /* first, of the rows whose second is at most a limit */
} Tallied;

static int by_count(const void *left, const void *right) {
    const Entry *a = (const Entry *)left, *b = (const Entry *)right;
    if (a->count != b->count) return a->count < b->count ? -1 : 1;
    return (a->items > b->items) - (a->items < b->items);
}

/* Many entries are sorted by the digits of their counts, which is quicker than comparing them. */
static int sort_entries(Entry *entries, size_t size) {
    enum { BITS = 9, DIGITS = 1 << BITS };
    if (size <= 4 * DIGITS) return qsort(entries, size, sizeof(Entry), by_count), 0;
    Entry *spare = NEW(Entry, size), *from = entries, *to = spare;
    if (!spare) return FAILED;
    int64_t bits = 0;
    FOR(i, size) bits |= entries[i].count;
    for (int shift = 0; shift < 63 && bits >> shift; shift += BITS) {
        size_t starts[DIGITS + 1] = {0};
        FOR(i, size) starts[(from[i].count >> shift) % DIGITS + 1]++;
        FOR(digit, DIGITS) starts[digit + 1] += starts[digit];
        FOR(i, size) to[starts[(from[i].count >> shift) % DIGITS]++] = from[i];
        Entry *filled = to;
        to = from, from = filled;
    }
    if (from != entries) memcpy(entries, from, size * sizeof(Entry));
    return free(spare), 0;
}

INLINE int64_t tallied(const Rows *rows, size_t i, Tallied what, double limit) {
    if (what == FIRST) return half_of(rows, rows->second, i) <= limit ? half_of(rows, rows->first, i) : 0;
    return what == POOLED || is_whole(rows, i) ? count_of(rows, i) : 0;
}

/* Small counts go to bins, and the others are sorted, so time does not grow with the counts. */
INLINE int make_tally(Tally *tally, const Rows *rows, Tallied what, double limit) {
    int64_t bins = rows->size < 131072 ? (int64_t)rows->size / 2 + 8 : 65536;
    size_t large = 0, used = 0;
    uint64_t sum = 0, counted = 0;
    double *small = ZEROS(double, bins + 1);
    if (!small) return FAILED;
    FOR(i, rows->size) {
        int64_t count = tallied(rows, i, what, limit);
        sum += (uint64_t)count, counted += count > 0, large += count >= bins;
        small[count >= bins ? bins : count > 0 ? count : 0] += what == WHOLE ? 1 : weight_of(rows, i);
    }
    for (int64_t count = 1; count < bins; count++) used += small[count] != 0;
    Entry *entries = NEW(Entry, used + large), *next = entries;
    if (!entries) return free(small), FAILED;
    for (int64_t count = 1; count < bins; count++)
        if (small[count] != 0) *next++ = (Entry){count, small[count]};
    for (size_t i = 0; next < entries + used + large; i++) {
        int64_t count = tallied(rows, i, what, limit);
        if (count >= bins) *next++ = (Entry){count, what == WHOLE ? 1 : weight_of(rows, i)};
    }
    if (large > 1 && sort_entries(entries + used, large)) return free(entries), free(small), FAILED;
    for (Entry *entry = entries + used; entry < next; entry++) {
        if (used && entries[used - 1].count == entry->count) entries[used - 1].items += entry->items;
        else entries[used++] = *entry;
    }
    *tally = (Tally){entries, used, rows->events, (int64_t)(sum - counted), rows->kept, 0,
                     small[1], small[2], 0};
    FOR(i, used) {
        tally->distinct += entries[i].items;
        tally->total += entries[i].items * (double)entries[i].count;
    }
    free(small);
    return 0;
}

static int tally_pooled(Tally *tally, const Rows *rows) { return make_tally(tally, rows, POOLED, 0); }
static int tally_whole(Tally *tally, const Rows *rows) { return make_tally(tally, rows, WHOLE, 0); }
static int tally_first(Tally *tally, const Rows *rows, double most_second) {
    return make_tally(tally, rows, FIRST, most_second);
}

/* The sum over items of f(count / events). A share is at most `most`. */
static int sum_over(const Tally *tally, Term f, double events, double most, double *sum) {
    double values[256];
    *sum = 0;
    for (size_t start = 0; start < tally->size; start += 256) {
        size_t size = tally->size - start < 256 ? tally->size - start : 256;
        FOR(i, size) values[i] = lesser((double)tally->entries[start + i].count / events, most);
        if (apply(f, values, size)) return FAILED;
        FOR(i, size) *sum += values[i] * tally->entries[start + i].items;
    }
    return 0;
}

#define LARGEST_CHECKED 60
/* From this irregularity up, `auto` leaves the plug-in as it is. */
#define IRREGULAR 0.15
/* With fewer repeats than this, a sample cannot bound its source. */
#define FEWEST_REPEATS 10

/* The share of the rare items whose counts independent draws cannot explain.

   For any source, v! times the expected number of items seen v times is log-convex in v. A count
   that stands far above both its neighbours breaks that: data read twice, or dealt out in turn. */
static double irregularity(const Tally *tally) {
    double roots[LARGEST_CHECKED + 2] = {0}, all = 0, excess = 0;
    for (size_t i = 0; i < tally->size && tally->entries[i].count <= LARGEST_CHECKED + 1; i++) {
        all += tally->entries[i].items * tally->kept;
        roots[tally->entries[i].count] = sqrt(tally->entries[i].items * tally->kept);
    }
    for (int v = 2; v <= LARGEST_CHECKED; v++) {
        /* On the scale of square roots, a tally's noise is at most 1/2. */
        double least = 0.98 * roots[v] - 2;
        if (least <= 0) continue;
        double most = (1.02 * roots[v - 1] + 2) * (1.02 * roots[v + 1] + 2) * sqrt((v + 1.) / v);
        excess += greater(least * least - most, 0);
    }
    return excess / greater(all, 1);
}

/* With few repeats, the fewest equally likely items that could have given so few. Otherwise 0. */
static double even_source(const Tally *tally, double z) {
    if (tally->repeats >= FEWEST_REPEATS) return 0;
    /* Wilson and Hilferty's upper bound on a Poisson mean. */
    double k = (double)tally->repeats + 1, n = (double)tally->events;
    double most = k * cubed(1 - 1 / (9 * k) + z / (3 * sqrt(k)));
    /* A third of the events is what repeats of repeats take from the birthday count. */
    return greater(n * (n - 1) / (2 * most / tally->kept) - n / 3, tally->distinct);
}

/* The rarest items, as far as they have few repeats. A common item's say nothing of how many they
   are. The result has no events if the items seen twice are enough. */
static Tally rarest_part(const Tally *tally) {
    if (tally->repeats < FEWEST_REPEATS) return *tally;
    Tally part = {NULL, 0, 0, 0, tally->kept, 0, 0, 0, 0};
    FOR(i, tally->size) {
        Entry entry = tally->entries[i];
        double repeats = rint(entry.items * tally->kept * (double)(entry.count - 1));
        if ((double)part.repeats + repeats >= FEWEST_REPEATS) {
            if (entry.count == 2) part.events = 0;
            break;
        }
        part.repeats += (int64_t)repeats, part.distinct += entry.items;
        part.events += (int64_t)rint(entry.items * (double)entry.count);
    }
    return part;
}
