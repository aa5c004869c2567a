/* The distinct items to expect as the events grow. The support size is where that curve ends.

   Each shape of the fit gives a curve that rises and levels off, and so does their mean.
   Coverage, the support size and the forecast all read this one curve, so they cannot disagree.
   `ahead` is a number of events over the snapshot's, and `further` is that less 1. */
#pragma once
#include "draws.h"

/* Bounds are found at further lengths of 2^-7, 2^-6, ... 2^20 and 2^80, and interpolated.
   So they never fall. */
#define RUNGS 29
#define FIRST_RUNG (-7)
#define LAST_RUNG 80
/* All set by judgement. The estimate counts half if it rests on this many singletons, or is of this
   many items: on a small alphabet it would do harm. */
#define FEW 2.0
/* How sharply the curve bends into its ceiling. */
#define BEND 6
#define MOST_SPREAD 2.0

typedef struct {
    const Draws *draws;
    Lanes weights;
    /* By point: the chance that an item is unseen now, and the log of that in one more stream. */
    double unseen[MOST_POINTS], stay[MOST_POINTS];
    double ceiling, level; /* the items not seen yet, and how much of them to believe */
    int endless;           /* whether items can be ever rarer, so that the curve has no high end */
    /* The fewest items that can be unseen, and at each end the log of one more than the new items.
       Each is kept with the z that it was found for, which is below 0 until then. */
    double fewest, fewest_z, logs[2][RUNGS], logs_z;
} Growth;

INLINE double rung(int i) { return ldexp(1, i == RUNGS - 1 ? LAST_RUNG : FIRST_RUNG + i); }
INLINE double credit(double items) { return cubed(items) / (cubed(items) + cubed(FEW)); }

/* Each shape's new items in `further` streams' lengths. */
INLINE void new_items(const Growth *growth, double further, double *means, double *variances) {
    double terms[MOST_POINTS];
    further = lesser(further, rung(RUNGS - 1));
    FOR(j, growth->draws->fit->size) terms[j] = growth->unseen[j] * -quick_expm1(further * growth->stay[j]);
    sums(growth->draws->fit, terms, means, variances);
}

/* No item's chance is below `least`. The draws must have their fit. */
WIDE void start_growth(Growth *growth, const Draws *draws, double least) {
    const Fit *fit = draws->fit;
    const Tally *visits = &draws->visits;
    double n = (double)visits->events, wary = caution(visits->distinct), once = visits->once;
    double lean = draws->belief * fit->model->lean + (least ? 0 : fit->model->growth_lean * (1 - wary));
    growth->draws = draws, growth->endless = !least, growth->fewest_z = growth->logs_z = -1;
    leaning(fit, lean, growth->weights);
    FOR(j, fit->size) {
        double p = greater(fit->p[j], lesser(least, 1 - 1e-12));
        /* Mass that was fitted below the least probability holds only so many items. */
        growth->unseen[j] = fit->missed[j] * (fit->p[j] / p), growth->stay[j] = n * quick_log1p(-p);
    }
    Lanes means, variances;
    new_items(growth, INFINITY, means, variances);
    EACH(s) variances[s] /= squared(means[s] + 1e-100), means[s] = quick_log(means[s] + 1e-100);
    /* The shapes differ by orders of magnitude here, and the deepest would own a plain average. */
    double unseen = exp(dot(growth->weights, means, LANES));
    double relative = dot(growth->weights, variances, LANES);
    /* Where a few items decide that, it is held back toward Chao's lower bound. */
    double clear = faded(unseen, 1 + unseen + relative * squared(unseen) / 3, DOUBT_FROM, DOUBT_TO);
    double chao = lesser(squared(once) / (2 * visits->twice + 2), unseen);
    double held_back = sqrt(wary) * greater(1 - squared(squared(once / n)), 0);
    growth->ceiling = greater(unseen - held_back * (unseen - greater(clear, chao)), 1e-100);
    growth->level = draws->regularity * credit(once) * credit(growth->ceiling);
}

WIDE double growth_value(const Growth *growth, double ahead) {
    const Draws *draws = growth->draws;
    double seen = draws->visits.distinct, more = growth->ceiling;
    if (ahead <= 1) return seen;
    /* With no repeat at all, every visit brings a new item until the source runs out. */
    if (draws->visits.repeats && ahead < INFINITY) {
        Lanes means, variances;
        new_items(growth, ahead - 1, means, variances);
        double mean = dot(growth->weights, means, LANES) + 1e-100;
        new_items(growth, INFINITY, means, variances);
        double last = dot(growth->weights, means, LANES) + 1e-100, lower = lesser(mean, more);
        /* The mean of the shapes bends so as to end at the ceiling instead of at `last`. */
        double parts = pow(lower / mean, BEND) + pow(lower / more, BEND) - pow(lower / last, BEND);
        more = lesser(lower / pow(parts, 1. / BEND), more);
    }
    more = lesser(growth->level * more, (ahead - 1) * (double)draws->visits.events);
    return lesser((seen + more) * split(&draws->turnover, ahead, 0),
                  seen + (ahead - 1) * (double)draws->events);
}

/* An end of the interval, for a logarithm that each shape knows within a spread. */
INLINE double log_end(const Growth *growth, const double *logs, const double *spreads, double tail,
                      double z, double side) {
    Lanes wider;
    EACH(s) wider[s] = sqrt(squared(lesser(spreads[s], MOST_SPREAD)) + squared(MISFIT));
    return mixture_end(logs, wider, growth->weights, LANES, tail, z, side);
}

/* The low end for the new items in `further` streams' lengths, and with `sides` 2 the high end. */
WIDE void new_item_ends(const Growth *growth, double further, double tail, double z, int sides,
                        double *ends) {
    const Draws *draws = growth->draws;
    const Tally *visits = &draws->visits;
    Tally rare = rarest_part(visits);
    double seen = visits->distinct, fewest = rare.events ? even_source(&rare, z) : 0;
    Lanes logs, spreads;
    new_items(growth, further, logs, spreads);
    EACH(s) spreads[s] = sqrt(spreads[s]) / (logs[s] + 1e-100), logs[s] = quick_log(logs[s] + 1e-100);
    double middle = quick_exp(dot(growth->weights, logs, LANES) / 2);
    FOR(end, sides) {
        double side = end ? 1 : -1, root = quick_exp(log_end(growth, logs, spreads, tail, z, side) / 2);
        /* The items that do come are Poisson, whose root has a deviation of 1/2. */
        double away = sqrt(squared(greater(side * (root - middle), 0)) + z * z / 4);
        double items = squared(greater(middle + side * away, 0));
        if (end) {
            /* New items come no faster than now, when they come as often as singletons did. */
            double most = squared(sqrt(visits->once * visits->kept + 1) + z / 2) / visits->kept * further;
            items = lesser(items, most + z * sqrt(most));
        } else if (fewest) {
            double even = (fewest - rare.distinct) * -quick_expm1(-further * (double)rare.events / fewest);
            items = lesser(items, greater(even - z * sqrt(even), 0));
        }
        ends[end] = (seen + items) * split(&draws->turnover, 1 + further, side * z) - seen;
    }
}

/* Every report asks for this, so it is read from a few rungs, and no other rung may pass it. */
static double fewest_unseen(Growth *growth, double tail, double z) {
    static const double SOME[] = {2, 8, 32, 128, 1024, 0x1p80};
    if (growth->fewest_z == z) return growth->fewest;
    double most = 0, low;
    FOR(i, 6) new_item_ends(growth, SOME[i], tail, z, 1, &low), most = greater(most, low);
    return growth->fewest_z = z, growth->fewest = most;
}

static void climb_ladder(Growth *growth, double tail, double z) {
    double most[2] = {0, 0}, ends[2], ceiling = growth->endless ? fewest_unseen(growth, tail, z) : INFINITY;
    for (int i = 0; i < RUNGS; i++) {
        new_item_ends(growth, rung(i), tail, z, 2, ends);
        ends[0] = lesser(ends[0], ceiling);
        FOR(end, 2) growth->logs[end][i] = log1p(most[end] = greater(most[end], ends[end]));
    }
    growth->logs_z = z;
}

static void growth_bounds(Growth *growth, double ahead, double tail, double z, double *ends) {
    if (ahead == INFINITY && growth->endless) {
        ends[0] = growth->draws->visits.distinct + fewest_unseen(growth, tail, z), ends[1] = INFINITY;
        return;
    }
    if (growth->logs_z != z) climb_ladder(growth, tail, z);
    double place = clipped(log2(greater(ahead - 1, rung(0))), FIRST_RUNG, LAST_RUNG) - FIRST_RUNG;
    int i = (int)lesser(place, RUNGS - 2);
    double part = (place - i) / (i == RUNGS - 2 ? LAST_RUNG - FIRST_RUNG - i : 1);
    FOR(end, 2) {
        const double *logs = growth->logs[end];
        double more = expm1(logs[i] + part * (logs[i + 1] - logs[i]));
        ends[end] = growth->draws->visits.distinct + more * lesser((ahead - 1) / rung(0), 1);
    }
}

/* The logs of the low, middle and high rate of new items at `ahead`, over the present rate. */
WIDE void new_rates(const Growth *growth, double ahead, double tail, double z, double *ends) {
    const Fit *fit = growth->draws->fit;
    double terms[MOST_POINTS];
    Lanes logs[2], spreads[2];
    FOR(then, 2) {
        double further = then ? ahead - 1 : 0;
        FOR(j, fit->size)
            terms[j] = growth->unseen[j] * -growth->stay[j] * quick_exp(greater(further * growth->stay[j], -200));
        sums(fit, terms, logs[then], spreads[then]);
        EACH(s) spreads[then][s] = sqrt(spreads[then][s]) / (logs[then][s] + 1e-150);
        EACH(s) logs[then][s] = quick_log(logs[then][s] + 1e-300);
    }
    EACH(s) logs[1][s] -= logs[0][s], spreads[1][s] = fabs(spreads[1][s] - spreads[0][s]);
    FOR(end, 2) ends[2 * end] = log_end(growth, logs[1], spreads[1], tail, z, end ? 1 : -1);
    ends[1] = dot(growth->weights, logs[1], LANES);
}
