/* A snapshot as independent draws, with what its order says beyond them. See docs/estimators.md. */
#pragma once
#include "rates.h"
#include "visits.h"

/* All set by judgement. Order starts to count, and counts in full, at these many standard errors. */
#define EVIDENCE_FROM 1.5
#define EVIDENCE_TO 3.0
#define FEWEST_EVENTS 32
/* A stream is called bursty if it is worth less than this share of its events, */
#define BURSTY 0.8
/* or if this share of its items come and go; either, from this many standard errors. */
#define DRIFTING 0.01
#define BEYOND_DOUBT 3.5
/* Turnover, and the doubt about it, are followed up to this many times the events. */
#define TURNOVER_REACH 30.0
#define DOUBT_REACH 10.0
/* Up to these, there are so few possible tallies that thousands of groups share them. */
#define TINY_EVENTS 127
#define TINY_REPEATS 16

/* Items that come and go, as new items in a stream's length for each item seen. */
typedef struct {
    double measured; /* what the visits leave unexplained; below 0 if new items come more slowly */
    /* What is expected from here on, and its standard deviation if the source is steady, or not. */
    double expected, error, doubt;
    double downward; /* the share of that which lies below */
    double passing;  /* the share of the events whose items may go */
} Turnover;

/* Into how many like items each is split, in `ahead` times the events, at `z` standard errors. */
INLINE double split(const Turnover *turnover, double ahead, double z) {
    double spread = ahead == INFINITY ? turnover->error : turnover->doubt;
    if (z < 0) spread *= turnover->downward;
    double logs = z * spread * fabs(quick_log(clipped(ahead, 1e-300, DOUBT_REACH)));
    return quick_exp(logs + turnover->expected * quick_log(clipped(ahead, 1e-300, TURNOVER_REACH)));
}

typedef struct {
    Tally visits;    /* where order does not matter, each event is a visit */
    void *by_row;    /* NULL in that case; else as wide as the rows' counts */
    int64_t events;
    double belief;   /* from 0 to 1, how sure it is that the order is not that of independent draws */
    Visits sizes;
    Turnover turnover;
    int drifting;    /* items come and go so clearly that the source has no value to bound */
    int bursty;
    int coarse;      /* the order is known, but says too little */
    int tiny;        /* the tally, the doubt and `coarse` tell all, and many snapshots have the same */
    double irregularity;
    double regularity; /* counts that neither chance nor bursts explain say nothing of the unseen */
    Fit *fit;          /* made when it is first needed */
} Draws;

/* `clumped` is the excess of confined items before the visits were found, and `left` after. */
static void set_turnover(Draws *draws, const Model *model, double clumped, Excess left, double items) {
    const Tally *visits = &draws->visits;
    double belief = draws->belief, measured = belief * clipped(left.amount / items, -1, 1);
    double expected = greater(measured, 0) + belief * model->turnover_lean * left.error / items;
    /* A source that brings no new items leaves nothing to doubt. */
    double novelty = lesser(visits->once / visits->distinct + greater(measured, 0), 1);
    double error = model->doubt_if_few * sqrt(novelty / (double)visits->events);
    double clumps = lesser(fabs(clumped) / items, 1);
    double change = model->doubt_if_clumped * sqrt(belief * sqrt(novelty * clumps));
    expected = lesser(expected, 1);
    double doubt = sqrt(squared(error * (1 + belief) / 2) + squared(change) + squared(expected));
    draws->turnover = (Turnover){measured, expected, hypot(belief * error, expected), doubt,
                                 model->doubt_downward, 1};
}

/* Both signs of an order that matters. `all` is the tally of the rows. */
static int weigh_order(const Timeline *line, const Rows *rows, const Tally *all, Excess *crowded,
                       Excess *confined) {
    Tally whole = *all;
    if (rows->weights && tally_whole(&whole, rows)) return FAILED;
    if (crowded) *crowded = crowding(line, &whole);
    *confined = confinement(line, &whole);
    if (rows->weights) free(whole.entries);
    return 0;
}

static int read_order(Draws *draws, const Model *model, const Rows *rows) {
    Timeline line;
    Excess crowded, clumped, left;
    lay_out_timeline(&line, rows);
    draws->coarse = !line.blocks && rows->events >= FEWEST_EVENTS;
    if (!line.blocks) return 0;
    if (weigh_order(&line, rows, &draws->visits, &crowded, &clumped)) return FAILED;
    /* Too few repeats close together, as of aircraft, are no independent draws either. */
    double evidence = greater(fabs(deviations_of(crowded)), fabs(deviations_of(clumped)));
    draws->belief = clipped((evidence - EVIDENCE_FROM) / (EVIDENCE_TO - EVIDENCE_FROM), 0, 1);
    if (draws->belief == 0) return set_turnover(draws, model, 0, clumped, line.items), 0;

    if (!(draws->by_row = NEW(int32_t, rows->size * (rows->narrow ? 1 : 2)))) return FAILED;
    if (count_visits(&line, rows, draws->belief, draws->by_row, &draws->sizes)) return FAILED;
    Rows visited = *rows;
    visited.first = draws->by_row, visited.second = NULL;
    free(draws->visits.entries), draws->visits.entries = NULL;
    if (tally_pooled(&draws->visits, &visited)) return FAILED;
    visited.events = draws->visits.events = rows->weights ? (int64_t)ceil(draws->visits.total - 1e-6)
                                                          : draws->visits.repeats + (int64_t)rows->size;
    if (weigh_order(&line, &visited, &draws->visits, NULL, &left)) return FAILED;
    set_turnover(draws, model, clumped.amount, left, line.items);
    draws->turnover.passing = passing_share(&line, rows);
    draws->drifting = draws->turnover.measured >= DRIFTING && deviations_of(left) >= BEYOND_DOUBT;
    /* Visits that outlast the longest pause cannot be told from items that come and go. */
    draws->drifting |= deviations_of(clumped) >= BEYOND_DOUBT && draws->sizes.pause >= LONGEST_PAUSE;
    draws->sizes.worth = lesser(draws->sizes.worth, (double)visited.events);
    draws->bursty = draws->drifting
        || (evidence >= BEYOND_DOUBT && draws->sizes.worth < BURSTY * (double)rows->events);
    return 0;
}

/* `draws` must be zeroed. Its arrays are the caller's to free, even if this fails. */
static int read_draws(Draws *draws, const Model *model, const Rows *rows) {
    draws->events = rows->events, draws->sizes = (Visits){1, 0, (double)rows->events, 0};
    if (tally_pooled(&draws->visits, rows)) return FAILED;
    if (rows->masks && read_order(draws, model, rows)) return FAILED;
    draws->tiny = !rows->weights && !draws->belief && rows->events <= TINY_EVENTS
                  && draws->visits.repeats <= TINY_REPEATS;
    draws->irregularity = irregularity(&draws->visits);
    draws->regularity = draws->bursty ? 1 : greater(1 - draws->irregularity / IRREGULAR, 0);
    return 0;
}
