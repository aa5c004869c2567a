/* Turns each item's events into its visits, which can be taken as independent draws.

   A visit is one or more events in a run of blocks. An item's runs are the least number of visits
   that it made; more may hide inside them. With v visits, r runs, and a share h of the stream in
   which a visit would hide, the likelihood is v! / (v - r)! h^(v - r). The events of a visit are
   geometric, with a mean that varies by item. Both mixtures, of v and of that mean, are fitted. */
#pragma once
#include "timeline.h"

/* Counts are exact below 16, and then go in steps of a quarter of an octave, up to 4,096.
   Visits take the same steps, up to 128. */
#define EXACT 16
#define SIZES 48
#define VISITS 28
#define ENDINGS 11
#define STEPS 32
#define CODES (SIZES * (STEPS + 1) * (STEPS + 1))
#define VISIT_ROUNDS 15
/* The rest are set by judgement. The chance that an event is the last of its visit. */
static const double ENDING[ENDINGS] = {1 - 1e-9, .9, .75, .55, .35, .2, .1, .05, .02, .005, .001};
/* An item that hides this much, and has this many visits, is common: its blocks say little, so its
   visits are taken to be as long as the other items'. */
#define COMMON_HIDING 0.85
#define COMMON_VISITS 8
/* The longest visits, this many and this share, do not decide the usual length. */
#define FEW_LONGEST 5
#define LONGEST_SHARE 0.01
/* A visit of this many times their length is a flood, whose events keep their weight. */
#define FLOOD 3
#define GOLDEN 0.6180339887498949
#define SLICE_ROWS 2048
#define MOST_SLICES 32
#define RECENT_BITS 9

static double size_counts[SIZES], one_item[VISITS], log_factorials[4097];
/* The chance of each count, by the chance of an ending and by visits. */
static double by_ending[SIZES][ENDINGS][VISITS];

static void prepare_visits(void) {
    double widths[SIZES], *counts = size_counts;
    for (int k = 1; k <= 4096; k++) log_factorials[k] = log_factorials[k - 1] + log(k);
    FOR(i, SIZES) counts[i] = i + 1 < EXACT ? i + 1. : rint(exp2((i + 1.) / 4));
    FOR(i, SIZES) widths[i] = i + 1 < EXACT ? 1 : i + 1 == SIZES ? counts[i] - counts[i - 1]
                              : (counts[i + 1] - counts[i - 1]) / 2;
    FOR(v, VISITS) one_item[v] = widths[v] / squared(counts[v]);
    FOR(i, SIZES) FOR(e, ENDINGS) for (size_t v = 0; v < VISITS && v <= i; v++) {
        int count = (int)counts[i], visits = (int)counts[v], more = count - visits;
        double logs = log_factorials[count - 1] - log_factorials[visits - 1] - log_factorials[more];
        logs += visits * log(ENDING[e]) + more * log1p(-ENDING[e]);
        by_ending[i][e][v] = logs < -200 ? 0 : lesser(exp(logs) * widths[i], 1);
    }
}

typedef struct {
    double length, unevenness; /* a visit's mean events, and their variance over its square */
    double worth;              /* how many independent events would measure a share as well */
    int pause;                 /* the longest step within a visit, in blocks */
} Visits;

/* Rows with nearly the same count, runs and hiding share. */
typedef struct {
    int size, runs;
    size_t rank; /* the next one, for its rows that repeat */
    double rows, items, hiding, likelihood[VISITS], posterior[VISITS];
} Cell;

/* What a row's blocks say. Many rows have the same. */
typedef struct { uint32_t mask; float hiding; int runs, step; } Blocking;

typedef struct { uint64_t place; size_t row; } Placed;

static int by_place(const void *left, const void *right) {
    uint64_t a = ((const Placed *)left)->place, b = ((const Placed *)right)->place;
    return (a > b) - (a < b);
}

INLINE int size_of(double events) {
    int size = events < EXACT ? (int)events - 1 : EXACT - 1;
    while (size + 1 < SIZES && events > (size_counts[size] + size_counts[size + 1]) / 2) size++;
    return size < 0 ? 0 : size;
}

/* Each cell's chance of each number of visits. Cells of one size are neighbours. */
INLINE void fit_visits(Cell *cells, size_t count) {
    double visits[VISITS], endings[ENDINGS];
    FOR(c, count) FOR(v, VISITS) {
        int made = (int)size_counts[v], hidden = made - cells[c].runs;
        double logs = log_factorials[made] - log_factorials[hidden < 0 ? 0 : hidden];
        logs += hidden * quick_log(cells[c].hiding / cells[c].rows);
        cells[c].likelihood[v] = hidden < 0 ? 0 : quick_exp(greater(logs, -150));
    }
    memcpy(visits, one_item, sizeof visits);
    FOR(e, ENDINGS) endings[e] = 1;
    FOR(round, VISIT_ROUNDS) {
        double next[VISITS], gains[ENDINGS] = {0};
        memcpy(next, one_item, sizeof next);
        for (size_t c = 0; c < count;) {
            int size = cells[c].size;
            double table[VISITS], found[VISITS] = {0};
            FOR(v, VISITS) table[v] = 1e-200;
            FOR(e, ENDINGS) FOR(v, VISITS) table[v] += by_ending[size][e][v] * endings[e];
            for (; c < count && cells[c].size == size; c++) {
                Cell *cell = cells + c;
                double weighted[VISITS], telling = cell->hiding / cell->rows < COMMON_HIDING;
                FOR(v, VISITS) weighted[v] = visits[v] * cell->likelihood[v];
                double scale = 1 / (dot(table, weighted, VISITS) + 1e-300);
                FOR(v, VISITS) {
                    cell->posterior[v] = table[v] * (weighted[v] * scale);
                    found[v] += weighted[v] * scale * cell->items * telling;
                    next[v] += cell->items * cell->posterior[v];
                }
            }
            FOR(e, ENDINGS) gains[e] += dot(found, by_ending[size][e], VISITS);
        }
        FOR(e, ENDINGS) endings[e] = endings[e] * gains[e] + 0.01;
        memcpy(visits, next, sizeof visits);
    }
}

/* A row's visits, at the quantile `luck` of its cell's posterior. */
INLINE double drawn(const Cell *cell, double events, double luck) {
    double below = 0;
    int v = 0;
    for (luck = clipped(luck, 1e-6, 1 - 1e-6); v < VISITS - 1; v++)
        if ((below += cell->posterior[v]) >= luck) break;
    double visits = size_counts[v], stretch = lesser(events / size_counts[cell->size], 1.1);
    return clipped(visits < EXACT ? visits : rint(visits * stretch), cell->runs, events);
}

/* A sketch and its snapshot leave room for one more number a row. So the result's place holds the
   row's cell, then its rank, and last its visits, and all else is worked out again when needed. */
typedef struct {
    const Timeline *line;
    const Rows *rows;
    void *numbers; /* as wide as the rows' counts */
    double belief;
    int pause;
    uint32_t used[CODES / 32 + 1], earlier[CODES / 32 + 1]; /* which codes have a cell */
    Cell *cells;
    Blocking recent[1 << RECENT_BITS];
} Work;

INLINE size_t number_at(const Work *work, size_t i) {
    return work->rows->narrow ? ((uint32_t *)work->numbers)[i] : ((uint64_t *)work->numbers)[i];
}
INLINE void set_number(Work *work, size_t i, uint64_t number) {
    if (work->rows->narrow) ((uint32_t *)work->numbers)[i] = (uint32_t)number;
    else ((uint64_t *)work->numbers)[i] = number;
}

INLINE Blocking blocking_of(Work *work, size_t i) {
    uint32_t mask = possible_blocks(work->line, work->rows, i);
    Blocking *known = work->recent + (mask * 0x9E3779B1u >> (32 - RECENT_BITS));
    if (known->mask != mask) {
        double share = hiding_share(work->line, mask, work->pause);
        *known = (Blocking){mask, (float)share, runs_in(mask, work->pause), (int)rint(share * STEPS)};
    }
    return *known;
}

INLINE int code_of(Blocking blocking, double events) {
    int runs = (int)lesser(blocking.runs, events);
    return (size_of(events) * (STEPS + 1) + runs) * (STEPS + 1) + blocking.step;
}

INLINE Cell *cell_of(const Work *work, int code) {
    uint32_t below = work->used[code / 32] & ((1u << code % 32) - 1);
    return work->cells + work->earlier[code / 32] + bits_in(below);
}

/* Ranks the rows that repeat by cell and then by key, a slice of the keys at a time. */
INLINE int rank_rows(Work *work, size_t repeated) {
    const Rows *rows = work->rows;
    size_t sizes[MOST_SLICES] = {0}, most = 0, slices = repeated / SLICE_ROWS + 1;
    if (slices > MOST_SLICES) slices = MOST_SLICES;
#define PLACE(i) (rows->keys[i] << 16 >> 16)
#define SLICE(i) (size_t)(PLACE(i) * slices >> 48)
    FOR(i, rows->size) sizes[SLICE(i)] += count_of(rows, i) > 1;
    FOR(slice, slices) if (sizes[slice] > most) most = sizes[slice];
    Placed *placed = NEW(Placed, most);
    if (!placed) return FAILED;
    FOR(slice, slices) {
        size_t size = 0;
        FOR(i, rows->size)
            if (SLICE(i) == slice && count_of(rows, i) > 1) placed[size++] = (Placed){PLACE(i), i};
        qsort(placed, size, sizeof(Placed), by_place);
        FOR(k, size) set_number(work, placed[k].row, work->cells[number_at(work, placed[k].row)].rank++);
    }
    return free(placed), 0;
}

/* Each row's luck is spread evenly within its cell, whatever the order of the rows. */
INLINE double luck_of(const Work *work, size_t i) {
    double turns = 0.5 + GOLDEN * number_at(work, i);
    return turns - floor(turns);
}

/* A ranked row's visits, before common items and floods are allowed for. */
INLINE double visits_at(const Work *work, size_t i, Blocking blocking) {
    double events = (double)count_of(work->rows, i), luck;
    if (events <= 1 || (luck = luck_of(work, i)) >= work->belief) return events;
    return drawn(cell_of(work, code_of(blocking, events)), events, luck / work->belief);
}

/* Sets the lengths' mean and unevenness, and returns the length of a very long visit. */
INLINE double measure_lengths(Work *work, Visits *result) {
    const Rows *rows = work->rows;
    double by_length[8 * 63 + 1] = {0}, all = 0, longer = 0, sum = 0, says = 0, squares = 0;
    double longest = INFINITY;
    int top = 0;
    result->length = 1, result->unevenness = 0;
    FOR(pass, 3) {
        FOR(i, rows->size) {
            if (!is_whole(rows, i) || !count_of(rows, i)) continue;
            Blocking blocking = blocking_of(work, i);
            double visits = visits_at(work, i, blocking), say = greater(1. - blocking.hiding, 0);
            double length = lesser((double)count_of(rows, i) / visits, FLOOD * longest);
            if (pass == 0) {
                int step = length == 1 ? 0 : (int)rint(8 * log2(length));
                by_length[step] += say * visits, all += say * visits, top = step > top ? step : top;
            } else if (pass == 1) sum += say * visits * length, says += say;
            else squares += say * visits * squared(length - sum / all);
        }
        if (pass) continue;
        while (top >= 0 && (longer += by_length[top]) < FEW_LONGEST + LONGEST_SHARE * all) top--;
        if (top < 0) return 1;
        longest = exp2((top + 0.5) / 8);
    }
    result->length = sum / all, result->unevenness = squares / says / squared(sum / all);
    return longest;
}

/* Fills in each row's visits, which are as wide as its counts. With a `belief` below 1, that share
   of the items is left as it is. */
WIDE int count_visits(const Timeline *line, const Rows *rows, double belief, void *visits,
                      Visits *result) {
    Work whole = {line, rows, visits, belief, longest_pause(line, rows)}, *work = &whole;
    size_t count = 0, repeated = 0;
    FOR(i, rows->size) {
        int code = code_of(blocking_of(work, i), (double)count_of(rows, i));
        set_number(work, i, code);
        work->used[code / 32] |= 1u << code % 32;
    }
    FOR(word, CODES / 32 + 1) work->earlier[word] = (uint32_t)count, count += bits_in(work->used[word]);
    Cell *cells = work->cells = ZEROS(Cell, count);
    if (!cells) return FAILED;
    FOR(i, rows->size) {
        int code = (int)number_at(work, i);
        Cell *cell = cell_of(work, code);
        cell->size = code / ((STEPS + 1) * (STEPS + 1));
        cell->runs = code / (STEPS + 1) % (STEPS + 1);
        cell->rows++, cell->items += is_whole(rows, i), cell->hiding += blocking_of(work, i).hiding;
        cell->rank += count_of(rows, i) > 1;
        set_number(work, i, cell - cells);
    }
    FOR(c, count) repeated += cells[c].rank, cells[c].rank = repeated - cells[c].rank;
    fit_visits(cells, count);
    if (rank_rows(work, repeated)) return free(cells), FAILED;
    double longest = measure_lengths(work, result), mean = result->length, squares = 0;
    FOR(i, rows->size) {
        double events = (double)count_of(rows, i), made = events;
        if (events == 1) squares += weight_of(rows, i);
        if (events > 1) {
            Blocking blocking = blocking_of(work, i);
            made = visits_at(work, i, blocking);
            if (blocking.hiding >= COMMON_HIDING && events > COMMON_VISITS * mean)
                made = greater(events / mean, lesser(blocking.runs, events));
            squares += weight_of(rows, i) * events * (events / made);
            made += greater(events - FLOOD * longest * made, 0) / mean + luck_of(work, i);
        }
        set_number(work, i, made < events ? (int64_t)made : count_of(rows, i));
    }
    result->pause = work->pause;
    result->worth = lesser(squared((double)rows->events) / squares, (double)rows->events);
    return free(cells), 0;
}
