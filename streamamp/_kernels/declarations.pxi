# What the bindings use of the C headers.

cdef extern from "jobs.h" nogil:
    enum:
        LANES, MOST_POINTS, MOST_GRIDS, MOST_PARTS, MOST_BLOCKS, NO_MEMORY
    const double C_IRREGULAR "IRREGULAR"
    const int C_FEWEST_REPEATS "FEWEST_REPEATS"
    const double C_MISFIT "MISFIT"
    const double DOUBT_FROM, DOUBT_TO

    ctypedef struct Term:
        int (*apply)(void *context, double *p, size_t size) noexcept
        void *context
    int entropy_term(void *context, double *p, size_t size) noexcept
    int presence_term(void *context, double *p, size_t size) noexcept

    ctypedef struct Rows:
        size_t size, blocks
        const uint64_t *keys
        const void *first
        const void *second
        bint narrow
        const double *weights
        const unsigned short *kinds
        const uint32_t *masks
        const int64_t *block_events
        int64_t events
        double kept
        uint64_t threshold
    ctypedef struct Entry:
        int64_t count
        double items
    ctypedef struct CTally "Tally":
        Entry *entries
        size_t size
        int64_t events, repeats
        double kept, distinct, once, twice, total
    int tally_pooled(CTally *tally, const Rows *rows)
    int tally_first(CTally *tally, const Rows *rows, double most_second)
    int sum_over(const CTally *tally, Term f, double events, double most, double *total)
    double even_source(const CTally *tally, double z)

    ctypedef struct Mixture:
        double shift
        size_t size
        double means[MOST_PARTS]
        double variances[MOST_PARTS]
        double weights[MOST_PARTS]
    void mixture_bounds(const Mixture *mixture, double tail, double z, double *ends)
    double c_faded "faded"(double shift, double variance, double start, double end)

    ctypedef struct Modes:
        size_t points
        const double *by_mode
        const double *by_point
    ctypedef struct CModel "Model":
        size_t points
        double log_rates[MOST_POINTS]
        Modes modes[MOST_GRIDS]
        double shapes[MOST_POINTS][LANES]
        double log_odds[LANES]
        double freedom[LANES]
        double depths[LANES]
        double misfit, temper, hidden_nats
        double growth_lean, lean, turnover_lean, doubt_if_clumped, doubt_if_few, doubt_downward

    ctypedef struct Timeline:
        int blocks
    void lay_out_timeline(Timeline *line, const Rows *rows)
    int longest_pause(const Timeline *line, const Rows *rows)
    void count_runs(const Timeline *line, const Rows *rows, int pause, uint8_t *runs)
    void prepare_visits()

    ctypedef struct Visits:
        double length, unevenness, worth
    ctypedef struct Turnover:
        double measured, expected, error, doubt, passing
    double split(const Turnover *turnover, double ahead, double z)
    enum: TINY_EVENTS
    ctypedef struct CDraws "Draws":
        CTally visits
        void *by_row
        int64_t events
        double belief, irregularity, regularity
        Visits sizes
        Turnover turnover
        bint drifting, bursty, coarse, tiny
    int read_draws(CDraws *draws, const CModel *model, const Rows *rows)
    int c_counted "counted"(Term f, double *p, size_t size, double events)
    int symmetric_correction(const CDraws *draws, Term f, double ahead, Mixture *result)

    ctypedef struct Growth:
        pass
    void start_growth(Growth *growth, const CDraws *draws, double least)
    double growth_value(const Growth *growth, double ahead)
    void growth_bounds(Growth *growth, double ahead, double tail, double z, double *ends)
    void new_rates(const Growth *growth, double ahead, double tail, double z, double *ends)

    ctypedef struct Pairs:
        size_t size
        double n, m
        const double *a
        const double *b
        const double *items
        const double *weights
        const double *trust
    double plugin_distance(const Pairs *pairs)
    double repeats_in(const Pairs *pairs)
    bint looks_contained(const Pairs *pairs)
    double c_p_value "p_value"(const Pairs *pairs, const Pairs *singletons)
    double c_largest_move "largest_move"(const Pairs *pairs)
    double c_joined "joined"(const double *results, size_t size)
    double corrected_distance(const Pairs *pairs, double p)
    double c_gamma_tail "gamma_tail"(double shape, double x)
    double c_beta_tail "beta_tail"(double a, double b, double x)
    void prepare_distance()

    ctypedef struct Analysis:
        CDraws draws
        Growth *growth
    void drop_fit(Analysis *analysis)
    void drop_analysis(Analysis *analysis)
    int add_fit(Analysis *analysis, const CModel *model)
    ctypedef struct Compared:
        double plugin, repeats, p_value, distance
        bint contained
    int compare_exactly(Compared *result, const Rows *a, const Rows *b, uint64_t salt)
    ctypedef struct Job:
        const Rows *rows[2]
        Analysis *analyses[2]
        Compared compared
        bint failed, was_compared
    void run_job(Job *job, const CModel *model, bint fitted, double tail, double z, uint64_t salt)
