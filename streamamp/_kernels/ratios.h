/* Fits how p/q is spread over a reference's items. _estimators/ratios.py describes the model. */
#pragma once
#include "rates.h"

/* The grid of ratios and the terms are padded with zeros, to whole vectors. */
#define GRID 44
#define TERMS LANES
#define SHAPES 9
#define GRID_USED 41
#define UNMOVED 40 /* the point for items that are exactly unchanged */
#define TRENDS 3   /* the first terms vary with the expected count */

/* All set by judgement. */
#define NEARBY_BANDS 1.5
#define VERY_RARE 0.1 /* as an expected count */
#define RATIO_ROUNDS 6
#define LONGEST_RATIO_STEP 3.0
/* A shape rests while a step promises less log evidence than this. That is weighed by its odds
   against the best shape, were it to gain several times as much. */
#define SETTLED 1e-3
#define OVERSHOOT 12.0
/* Cells are numbered by expected count, in bands, and within a band by the count's surplus. */
#define LOWEST_BAND (-45)
#define MOST_BANDS 136
#define PLACES 256
#define LEAST_EXPECTED 1e-200

typedef struct {
    double width, unchanged_odds, passes, log_odds;
    double terms[GRID][TERMS];
} Shape;

typedef struct {
    double log_ratios[GRID], ratios[GRID], stretches[GRID], outliers[GRID];
    Shape shapes[SHAPES];
} RatioPrior;

/* Items with nearly the same count and the same expected count, and their means. */
typedef struct {
    double items, count, expected;
    double shortfall, surprise; /* the plug-in's terms for L1 and KL, in events */
    double trend;
    int code;
} RatioCell;

typedef struct { RatioCell *cells; size_t size; uint16_t numbers[MOST_BANDS * PLACES]; } Grouping;

#define CHUNK 256

/* Adds the items whose q is above 0. `weights` may be NULL. `cells` has room for them all. */
WIDE void group_items(Grouping *grouping, const double *counts, const double *q, const double *weights,
                      size_t size, double events, double unevenness) {
    for (size_t start = 0; start < size; start += CHUNK) {
        size_t length = size - start < CHUNK ? size - start : CHUNK;
        double seen[CHUNK], expected[CHUNK], worth[CHUNK], surprise[CHUNK];
        int codes[CHUNK];
        FOR(i, length) {
            double e = greater(q[start + i] * events, LEAST_EXPECTED);
            /* The more visits an item has, the more they are reckoned from its events, which vary more. */
            worth[i] = 1 + unevenness * (e / (e + 1));
            double x = seen[i] = counts[start + i] / worth[i];
            double log_expected = quick_log(expected[i] = e /= worth[i]), surplus = (sqrt(x) - sqrt(e)) / 2;
            double steps = copysign(5 * quick_log(fabs(surplus) + sqrt(surplus * surplus + 1)), surplus);
            double place = x <= 3 ? ceil(x) : clipped(rint(steps) + PLACES / 2, 4, PLACES - 1);
            codes[i] = (int)(clipped(rint(2 * log_expected) - LOWEST_BAND, 0, MOST_BANDS - 1) * PLACES + place);
            surprise[i] = x * (quick_log(greater(x, 1e-9)) - log_expected - 1) + e;
        }
        FOR(i, length) {
            double items = worth[i] * (weights ? weights[start + i] : 1);
            if (!(q[start + i] > 0 && items > 0)) continue;
            uint16_t *number = grouping->numbers + codes[i];
            if (!*number) grouping->cells[grouping->size] = (RatioCell){.code = codes[i]}, *number = (uint16_t)++grouping->size;
            RatioCell *cell = grouping->cells + *number - 1;
            cell->items += items, cell->count += items * seen[i], cell->expected += items * expected[i];
            cell->shortfall += items * greater(expected[i] - seen[i], 0), cell->surprise += items * surprise[i];
        }
    }
}

static int by_code(const void *a, const void *b) { return ((const RatioCell *)a)->code - ((const RatioCell *)b)->code; }

/* Sorts the cells, and turns their sums into means. */
static void finish_cells(RatioCell *cells, size_t size) {
    double middle = 0, all = 0;
    qsort(cells, size, sizeof(RatioCell), by_code);
    for (RatioCell *cell = cells; cell < cells + size; cell++) {
        cell->count /= cell->items, cell->expected /= cell->items;
        cell->shortfall /= cell->items, cell->surprise /= cell->items;
        double say = cell->items * lesser(cell->expected + cell->count, 2);
        middle += say * (cell->trend = log(cell->expected)), all += say;
    }
    /* How common each cell's items are under the reference, against those that inform the fit. */
    FOR(c, size) cells[c].trend = 5 * tanh((cells[c].trend - middle / all) / 5);
}

typedef double Grid[GRID];

typedef struct {
    double coefficients[TERMS];
    double lower[TERMS][TERMS]; /* Cholesky's factor of their precision */
    double evidence, promised, weight;
    Grid *bells, *posterior; /* by cell */
} ShapeFit;

typedef struct {
    const RatioPrior *prior;
    const RatioCell *cells;
    size_t size;
    double kept; /* the share of the rare items that the cells were measured on */
    Grid *likelihood, *moved; /* by cell; the second, and the scores, are room to work in */
    Lanes *scores;
    ShapeFit shapes[SHAPES];
} RatioFit;

/* By halves, since compilers vectorise that. */
INLINE double grid_sum(const double *values) {
    double halves[20], sums[4];
    FOR(r, 20) halves[r] = values[r] + values[r + 20];
    FOR(k, 4) sums[k] = (halves[k] + halves[k + 4]) + (halves[k + 8] + halves[k + 12]) + (halves[k + 16] + values[k + 40]);
    return (sums[0] + sums[2]) + (sums[1] + sums[3]);
}

INLINE double mean_of(const double *chances, const double *values) {
    Grid parts;
    FOR(r, GRID) parts[r] = chances[r] * values[r];
    return grid_sum(parts);
}

INLINE void set_likelihood(const RatioPrior *prior, const RatioCell *cell, double *restrict out) {
    double x = cell->count, own = log(greater(x, 1e-9) / cell->expected), best = -INFINITY;
    /* Blurring also flattens the tails. For a very rare item's one event, which lies far out in
       them at any ratio, it would favour the grid's coarse ends. */
    double sharp = greater(x - exp(-cell->expected / VERY_RARE), 0);
    Grid blur;
    FOR(r, GRID) {
        /* A large count is sharper than the grid, so it is blurred to the grid's spacing. */
        blur[r] = 1 + sharp * squared(prior->stretches[r]) / 4;
        double deviance = x * (own - prior->log_ratios[r]) - x + cell->expected * prior->ratios[r];
        out[r] = -deviance / blur[r] - quick_log(blur[r]) / 2;
    }
    FOR(r, GRID_USED) best = greater(best, out[r]);
    FOR(r, GRID) out[r] = quick_exp(clipped(out[r] - best, -60, 0));
}

/* By band, the counts over the expected counts of the items in nearby bands. */
INLINE void local_ratios(const RatioCell *cells, size_t size, int passes, double *restrict ratios) {
    enum { REACH = 12 };
    double nearness[2 * REACH + 1], seen[MOST_BANDS], expected[MOST_BANDS] = {0};
    double padded[MOST_BANDS + 2 * REACH] = {0}, *own = padded + REACH;
    int first = cells[0].code / PLACES, last = cells[size - 1].code / PLACES;
    FOR(b, MOST_BANDS) ratios[b] = 1;
    if (!passes) return;
    FOR(d, 2 * REACH + 1) nearness[d] = quick_exp(-squared(((int)d - REACH) / NEARBY_BANDS) / 2);
    for (const RatioCell *cell = cells; cell < cells + size; cell++) {
        double say = cell->items / (1 + greater(cell->expected, cell->count) / 10); /* no large item decides */
        own[cell->code / PLACES] += say * cell->count, expected[cell->code / PLACES] += say * cell->expected;
    }
    for (int b = first; b <= last; b++) seen[b] = dot(nearness, padded + b, 2 * REACH + 1);
    FOR(pass, passes) {
        for (int b = first; b <= last; b++) own[b] = expected[b] * ratios[b];
        for (int b = first; b <= last; b++) {
            double pseudo = 2 / (1 + seen[b]);
            ratios[b] *= (seen[b] + pseudo) / (dot(nearness, padded + b, 2 * REACH + 1) + pseudo);
        }
    }
}

/* The prior before it is bent, centred so that the bell's mean ratio is right. */
INLINE void set_bells(const RatioFit *fit, const Shape *shape, Grid *restrict bells) {
    const RatioPrior *prior = fit->prior;
    double ratios[MOST_BANDS], per_width = 1 / shape->width, before = NAN;
    local_ratios(fit->cells, fit->size, (int)shape->passes, ratios);
    FOR(c, fit->size) {
        double ratio = ratios[fit->cells[c].code / PLACES];
        if (ratio == before) { memcpy(bells[c], bells[c - 1], sizeof(Grid)); continue; }
        double centre = clipped(log(before = ratio), -6, 10) - squared(shape->width) / 2;
        FOR(r, GRID) {
            double bell = quick_exp(-lesser(squared((prior->log_ratios[r] - centre) * per_width), 200) / 2);
            bells[c][r] = (bell * (per_width / 2.5) + prior->outliers[r]) * prior->stretches[r];
        }
        bells[c][UNMOVED] = shape->unchanged_odds;
    }
}

/* Divides x by the factor, and returns the square of its length. */
INLINE double whitened(const ShapeFit *own, double *x) {
    FOR(t, TERMS) x[t] = (x[t] - dot(own->lower[t], x, t)) / own->lower[t][t];
    return dot(x, x, TERMS);
}

/* Sets the posterior and the evidence at the coefficients, and moves them on by Newton's step. */
INLINE void advance(const RatioFit *fit, const Shape *shape, ShapeFit *own, int bent) {
    double *at = own->coefficients, (*lower)[TERMS] = own->lower, step[TERMS], fitness = 0, log_volume = 0;
    size_t size = fit->size;
    Lanes *scores = fit->scores;
    Grid level, tilt;
    FOR(r, GRID) tilt[r] = dot(shape->terms[r], at, TRENDS), level[r] = dot(shape->terms[r], at, TERMS) - tilt[r];
    FOR(c, size) {
        Grid prior, posterior;
        double *restrict bell = own->bells[c], *restrict kept = own->posterior[c], *restrict moved = fit->moved[c];
        double trend = fit->cells[c].trend;
        if (bent) FOR(r, GRID) prior[r] = bell[r] * quick_exp(clipped(level[r] + trend * tilt[r], -150, 150));
        else FOR(r, GRID) prior[r] = bell[r];
        FOR(r, GRID) posterior[r] = prior[r] * fit->likelihood[c][r];
        double per_prior = 1 / grid_sum(prior), per_posterior = 1 / grid_sum(posterior);
        FOR(r, GRID) moved[r] = (kept[r] = posterior[r] * per_posterior) - prior[r] * per_prior;
        fitness += fit->cells[c].items * fit->kept * quick_log(per_prior / per_posterior);
    }
    for (size_t c = 0; c < size; c += 2)
        combine(shape->terms, 0, GRID_USED, fit->moved[c], fit->moved[c + (c + 1 < size)], scores[c], scores[c + 1]);
    EACH(t) step[t] = -at[t];
    FOR(c, size) {
        FOR(t, TRENDS) scores[c][t] *= fit->cells[c].trend;
        EACH(t) step[t] += fit->cells[c].items * fit->kept * scores[c][t];
    }
    /* The scores' outer product stands in for the Hessian, and is never indefinite. */
    for (int t = 0; t < TERMS; t += 2) {
        double *one = fit->moved[0], *two = one + size;
        FOR(c, size) {
            double items = fit->cells[c].items * fit->kept;
            one[c] = items * scores[c][t], two[c] = items * scores[c][t + 1];
        }
        combine(scores, 0, size, one, two, lower[t], lower[t + 1]);
        lower[t][t] += 1, lower[t + 1][t + 1] += 1;
    }
    FOR(t, TERMS) {
        FOR(u, t) lower[t][u] = (lower[t][u] - dot(lower[t], lower[u], u)) / lower[u][u];
        /* No pivot is below 1, but for rounding when the items are very many. */
        lower[t][t] = sqrt(greater(lower[t][t] - dot(lower[t], lower[t], t), 1 + 1e-14 * lower[t][t]));
        log_volume += quick_log(lower[t][t]);
    }
    own->evidence = fitness - dot(at, at, TERMS) / 2 - log_volume + shape->log_odds;
    own->promised = whitened(own, step) / 2;
    for (int t = TERMS - 1; t >= 0; t--) {
        step[t] /= lower[t][t];
        FOR(u, t) step[u] -= lower[t][u] * step[t];
    }
    double cut = 1 / sqrt(1 + dot(step, step, TERMS) / squared(LONGEST_RATIO_STEP));
    FOR(t, TERMS) at[t] += step[t] * cut;
}

#define GRIDS_OF_WORK (2 * SHAPES + 3)

/* `fit` is zeroed but for its inputs. `work` has room for GRIDS_OF_WORK grids for each cell. */
WIDE void fit_ratios(RatioFit *fit, Grid *work) {
    double best = -INFINITY, sum = 0;
    fit->likelihood = work, fit->moved = work + fit->size, fit->scores = (Lanes *)(work + 2 * fit->size);
    FOR(c, fit->size) set_likelihood(fit->prior, fit->cells + c, work[c]);
    FOR(s, SHAPES) {
        ShapeFit *own = fit->shapes + s;
        own->bells = work + (2 * s + 3) * fit->size, own->posterior = own->bells + fit->size;
        set_bells(fit, fit->prior->shapes + s, own->bells);
    }
    FOR(round, RATIO_ROUNDS + 1) {
        FOR(s, SHAPES) {
            ShapeFit *own = fit->shapes + s;
            double odds = exp(lesser(own->evidence + OVERSHOOT * own->promised - best, 0));
            if (!round || odds * own->promised >= SETTLED) advance(fit, fit->prior->shapes + s, own, round > 0);
        }
        best = -INFINITY;
        FOR(s, SHAPES) best = greater(best, fit->shapes[s].evidence);
    }
    FOR(s, SHAPES) sum += fit->shapes[s].weight = exp(fit->shapes[s].evidence - best);
    FOR(s, SHAPES) fit->shapes[s].weight /= sum;
}

/* A shape's mean and variance for the sum over items of a value by cell and ratio. */
INLINE void sum_by_ratio(const RatioFit *fit, size_t s, const Grid *values, double *mean, double *variance) {
    const ShapeFit *own = fit->shapes + s;
    Lanes pull, with_trend;
    Grid plain = {0}, trended = {0};
    *mean = *variance = 0;
    FOR(c, fit->size) {
        double items = fit->cells[c].items, centre = mean_of(own->posterior[c], values[c]);
        Grid squares;
        FOR(r, GRID) {
            double moved = items * own->posterior[c][r] * (values[c][r] - centre);
            squares[r] = moved * (values[c][r] - centre);
            plain[r] += moved, trended[r] += moved * fit->cells[c].trend;
        }
        *mean += items * centre;
        /* Past the cap, which items were sampled adds its own error. */
        *variance += grid_sum(squares) / fit->kept + items * squared(centre) * (1 / fit->kept - 1);
    }
    combine(fit->prior->shapes[s].terms, 0, GRID_USED, plain, trended, pull, with_trend);
    FOR(t, TRENDS) pull[t] = with_trend[t];
    *variance += whitened(own, pull);
}
