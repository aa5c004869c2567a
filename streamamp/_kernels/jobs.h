/* The work on one snapshot that needs no property, and so no Python. */
#pragma once
#include "distance.h"
#include "growth.h"
#include "significance.h"
#include "symmetric.h"

typedef struct { Draws draws; Growth *growth; } Analysis;

static void drop_fit(Analysis *analysis) {
    free(analysis->draws.fit), free(analysis->growth);
    analysis->draws.fit = NULL, analysis->growth = NULL;
}

static void drop_analysis(Analysis *analysis) {
    drop_fit(analysis), free(analysis->draws.visits.entries), free(analysis->draws.by_row);
}

/* For at least one event. */
static int add_fit(Analysis *analysis, const Model *model) {
    Draws *draws = &analysis->draws;
    draws->fit = fit_rates(model, &draws->visits, draws->irregularity);
    analysis->growth = NEW(Growth, 0);
    if (!draws->fit || !analysis->growth) return drop_fit(analysis), FAILED;
    start_growth(analysis->growth, draws, 0);
    return 0;
}

typedef struct { double plugin, repeats, p_value, distance; int contained; } Compared;

/* For snapshots below the cap, with events. */
static int compare_exactly(Compared *result, const Rows *a, const Rows *b, uint64_t salt) {
    Pairs pairs;
    /* The smaller sample goes first, so that the result does not depend on which is given first. */
    if (b->events < a->events ? pair_exactly(&pairs, b, a, salt) : pair_exactly(&pairs, a, b, salt))
        return FAILED;
    double p = p_value(&pairs, &pairs);
    *result = (Compared){plugin_distance(&pairs), repeats_in(&pairs), p, corrected_distance(&pairs, p),
                         looks_contained(&pairs)};
    free((void *)pairs.a);
    return isnan(result->distance) ? FAILED : 0;
}

/* All that a report is likely to ask of a snapshot, and of the one before it, if there is one. */
typedef struct {
    const Rows *rows[2];
    Analysis *analyses[2];
    Compared compared;
    int failed, was_compared;
} Job;

/* `z` is for the intervals; below 0 there are none. */
static void run_job(Job *job, const Model *model, int fitted, double tail, double z, uint64_t salt) {
    const Rows *a = job->rows[0], *b = job->rows[1];
    Analysis *own = job->analyses[0], *other = job->analyses[1];
    job->failed = read_draws(&own->draws, model, a) || (b && read_draws(&other->draws, model, b));
    fitted = fitted && !own->draws.tiny; /* its answers are likely to be known */
    if (job->failed || (job->failed = fitted && add_fit(own, model))) return;
    if (fitted && z >= 0) fewest_unseen(own->growth, tail, z);
    if (b && !a->weights && !b->weights && own->draws.belief < 1 && other->draws.belief < 1)
        job->was_compared = !compare_exactly(&job->compared, a, b, salt);
}
