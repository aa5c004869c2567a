/* `auto`'s corrections to L1 and KL against a known distribution.

   Counts and expected counts add up to the same total, so L1 is 2 sum max(q - p, 0) and KL is
   sum p log(p/q) - p + q. Each rare item's term is replaced by its posterior mean. A common item's
   own count is finer than the fit, so it keeps its term, less that term's bias. */
#pragma once
#include "ratios.h"

#if defined(__GNUC__)
#define PREFETCH __builtin_prefetch
#else
#define PREFETCH(address) ((void)(address))
#endif

/* All set by judgement. Around this count an item's own term takes over from the posterior mean. */
#define L1_HANDOVER 4.0
#define KL_HANDOVER 25.0
/* About what one more event, of an item that the sample missed, would move either sum by. */
#define ONE_EVENT 2.0
#define TREND_DOUBT 0.5
/* Where the ratios follow the reference itself, KL's correction is off by about this share. */
#define KL_MISFIT 0.035

/* What a correction does to each cell, in events. */
typedef struct {
    Grid *changes;  /* by ratio */
    double *terms;  /* the plug-in's */
    double *slopes; /* how a cell's own terms move with its counts */
    double second_order;
    double doubt;   /* as a share of the shift */
} Amendment;

INLINE void amend_l1(const RatioFit *fit, double events, Amendment *out) {
    const RatioPrior *prior = fit->prior;
    out->second_order = out->doubt = 0;
    FOR(c, fit->size) {
        RatioCell cell = fit->cells[c];
        double e = cell.expected, trust = 1 / (1 + squared(squared(e / L1_HANDOVER)));
        double others = greater(1 - e / events, 0), *restrict changes = out->changes[c];
        FOR(r, GRID) {
            /* E max(e - count, 0) - max(e - mean, 0) for a normal count, to within 0.004 deviations, */
            double mean = e * prior->ratios[r], spread = sqrt(mean * others) + 1e-100, per_spread = 1 / spread;
            double z = lesser(fabs(mean - e) * per_spread, 30), bias = spread * quick_exp(-1.25 * z - 0.31 * z * z);
            /* and its mean over a stretch. */
            bias /= sqrt(6.283185307179586 + squared(2 * mean * prior->stretches[r] * per_spread));
            changes[r] = 2 * (trust * (e * greater(1 - prior->ratios[r], 0) - cell.shortfall) - (1 - trust) * bias);
        }
        out->terms[c] = 2 * cell.shortfall, out->slopes[c] = ((cell.count > e) - (cell.count < e)) * (1 - trust);
        /* An item near its expected count may be on either side of it. */
        if (fabs(cell.count - e) < 2 * sqrt(cell.count)) out->second_order += cell.items * cell.count * (1 - trust) / 2;
    }
}

INLINE double kl_trust(RatioCell cell) { return 1 / (1 + squared(greater(cell.count, cell.expected) / KL_HANDOVER)); }

INLINE void amend_kl(const RatioFit *fit, const Grid *posterior, double events, Amendment *out) {
    const double *ratios = fit->prior->ratios, *logs = fit->prior->log_ratios;
    double rough = 0;
    out->second_order = 0, out->doubt = KL_MISFIT;
    FOR(c, fit->size) {
        RatioCell cell = fit->cells[c];
        double trust = kl_trust(cell), bias = greater(1 - cell.count / events, 0) * lesser(cell.count, 1) / 2;
        FOR(r, GRID) out->changes[c][r] =
            trust * (cell.expected * (ratios[r] * (logs[r] - 1) + 1) - cell.surprise) - (1 - trust) * bias;
        rough += cell.items * (cell.surprise + mean_of(posterior[c], out->changes[c])) / events;
        out->terms[c] = cell.surprise, out->slopes[c] = log((cell.count + 0.5) / (cell.expected + 0.5)) * (1 - trust);
        out->second_order += cell.items * (1 - trust) / 2;
    }
    /* The posterior means need not add up to the events. Each event astray is worth the mean KL. */
    FOR(c, fit->size) {
        RatioCell cell = fit->cells[c];
        double worth = greater(rough, 0) * kl_trust(cell);
        FOR(r, GRID) out->changes[c][r] += worth * (cell.count - cell.expected * ratios[r]);
    }
}

/* How far the fit may be off for items too rare to show their own ratio. If they are estimated to
   differ from the items just above them, that trend was extrapolated. */
INLINE double beyond_reach(const RatioFit *fit, const Grid *posterior, const Amendment *by) {
    double rare_terms = 0, rare_events = 0, next_terms = 0, next_events = 0;
    FOR(c, fit->size) {
        RatioCell cell = fit->cells[c];
        double term = by->terms[c] + mean_of(posterior[c], by->changes[c]);
        double items = cell.items / (1 + squared(cell.count / KL_HANDOVER)); /* a large count shows its ratio */
        double rare = items / (1 + squared(cell.expected)), next = (items - rare) / (1 + cell.expected / 10);
        rare_terms += rare * term, rare_events += rare * cell.expected;
        next_terms += next * term, next_events += next * cell.expected;
    }
    return TREND_DOUBT * (rare_terms - next_terms / greater(next_events, LEAST_EXPECTED) * rare_events);
}

INLINE void correct(const RatioFit *fit, const Grid *posterior, const Amendment *by, double events,
                    double distinct, Mixture *out) {
    double shift = 0, misfit = 0, slope = 0, noise = by->second_order + squared(ONE_EVENT);
    out->size = SHAPES;
    FOR(s, SHAPES) {
        sum_by_ratio(fit, s, by->changes, out->means + s, out->variances + s);
        shift += (out->weights[s] = fit->shapes[s].weight) * out->means[s];
    }
    FOR(s, SHAPES) misfit += out->weights[s] * (out->variances[s] + squared(out->means[s] - shift));
    shift = faded(shift, caution(distinct) * misfit + by->second_order, DOUBT_FROM, DOUBT_TO);
    FOR(c, fit->size) slope += fit->cells[c].items * fit->cells[c].count * by->slopes[c] / events;
    FOR(c, fit->size) noise += fit->cells[c].items * fit->cells[c].count * squared(by->slopes[c] - slope);
    noise += squared(beyond_reach(fit, posterior, by)) + squared(by->doubt * shift);
    out->shift = shift / events;
    FOR(s, SHAPES) out->means[s] /= events, out->variances[s] = (out->variances[s] + noise) / squared(events);
}

typedef struct {
    Mixture l1, kl;
    size_t bands;
    double expected[MOST_BANDS]; /* by band, the mean expected count, */
    Grid items[MOST_BANDS];      /* and the items at each ratio */
} Referenced;

/* For at least one cell. */
WIDE int correct_referenced(Referenced *out, const RatioPrior *prior, Grouping *grouping, double events,
                            double kept, double distinct) {
    size_t size = grouping->size;
    RatioFit fit = {prior, grouping->cells, size, kept};
    Grid *work = NEW(Grid, GRIDS_OF_WORK * size);
    if (!work) return FAILED;
    finish_cells(grouping->cells, size);
    fit_ratios(&fit, work);
    /* The likelihoods and the bells have served, so their room is free. */
    Grid *posterior = fit.likelihood;
    Amendment by = {fit.shapes[0].bells, fit.shapes[1].bells[0], fit.shapes[2].bells[0]};
    memset(posterior, 0, size * sizeof(Grid));
    FOR(s, SHAPES) FOR(c, size) FOR(r, GRID) posterior[c][r] += fit.shapes[s].weight * fit.shapes[s].posterior[c][r];
    amend_l1(&fit, events, &by), correct(&fit, posterior, &by, events, distinct, &out->l1);
    amend_kl(&fit, posterior, events, &by), correct(&fit, posterior, &by, events, distinct, &out->kl);
    for (size_t c = out->bands = 0; c < size; out->bands++) {
        double *row = out->items[out->bands], items = 0, expected = 0;
        memset(row, 0, sizeof(Grid));
        for (int band = fit.cells[c].code / PLACES; c < size && fit.cells[c].code / PLACES == band; c++) {
            items += fit.cells[c].items, expected += fit.cells[c].items * fit.cells[c].expected;
            FOR(r, GRID) row[r] += fit.cells[c].items * posterior[c][r];
        }
        out->expected[out->bands] = expected / items;
    }
    free(work);
    return 0;
}
