"""Everything that the solver reads and writes while it fits a run of strata.

A model is a few *predictors*. Each is a fixed number, one parameter, or a sum over design *columns*.
The solver works on `theta`: parameters that are centred, scaled and orthogonalised for the stratum.
An *evaluation* is laid out as the log-likelihood, the score, then the Hessian by rows.
"""

from fastcure_kernels.memory import Doubles, Ints, struct_view

BLOCK = 256  # rows whose predictors and derivatives are held at once
BINS = 32  # of the survival curve from which starting values are read

# A predictor's flags.
CONSTANT = 1  # one parameter and no covariates, kept within its limits
STRETCHED = 2
LOG_TIME = 4
PER_TIME = 8
HARD = 16  # with covariates, every row must respect the limits
SHARED = 32  # other columns for the parameters of an earlier predictor
BASELINE = 64  # hazard increments: within the limits, not orthogonalised, and no concern of the status
CURE = 128  # takes the offset of a fixed cure
CENTRED = 256  # its first column, of ones, only serves to centre the others

# What became of a parameter.
FREE, ALIASED, AT_LOWER, AT_UPPER, FLAT = range(5)

# What became of a stratum.
CONVERGED, EDGE, NO_EXCESS, TOO_FEW, RIDGE, NO_EVENTS, FAILED = range(7)
STATUSES = ("converged", "boundary", "unidentified", "no_events", "invalid", "failed")
STATUS_OF_OUTCOME = (0, 1, 1, 2, 2, 3, 5)

# The source columns, in the order of `State.sources`. An absent one has step 0.
START, END, SIZE, EVENTS, LOST, POPULATION_SOURCE, EXTRA = range(7)

# The columns of `State.summaries`.
LOGLIK, PATIENTS, DEATH_COUNT, FOLLOW_UP, LOWEST_CURE, HIGHEST_CURE, EVALUATIONS, SUMMARY_SIZE = range(8)

# A row of `State.guesses`: these, then four coefficients for each predictor.
CURE_SHARE, WINDOW, SPREAD, GUESS_HEAD = range(4)

TRACE_SIZE = 2000


class State:
    # The model.
    loop: int  # the address of its likelihood
    summed: int  # whether that is a sum loop, for a model without covariates
    individual: int
    width: int  # working columns that come from the sources
    predictors: int
    columns: int
    size: int  # parameters
    flags: Ints  # by predictor
    first: Ints  # by predictor: its first column, with the next one's after it
    target: Ints  # by column: its parameter
    slot: Ints  # by column: its place in `design`, or -1 for a constant
    low: Doubles  # by predictor
    high: Doubles
    nonmixture: int
    cure_near_low: float  # beyond these, the cure's predictor is at an edge
    cure_near_high: float

    # The search.
    guesses: Doubles
    guess_count: int
    least_attempts: int  # enough if the maximum is sharp and the excess mortality clear
    usual_attempts: int  # enough if only the excess mortality is clear
    starts: Doubles  # by stratum, attempt and parameter
    start_count: int
    fixed: Doubles  # by stratum: the cure's offset, and the cure fraction if it is fixed (else NaN)
    fixed_step: int
    prelude: int  # the address of an optimiser to run before Newton's (EM), or 0
    expectation_loop: int
    complete_loop: int
    fan_out: int  # the address of a function that evaluates a long stratum on several threads, or 0
    long_stratum: int

    # The data.
    sources: Ints  # addresses
    steps: Ints
    design_sources: Ints  # by column: an address, or 0 for ones
    design_step: int
    order: Ints
    ordered: int
    has_population: int
    begin: Ints
    end: Ints

    # The results, by stratum.
    outcomes: Ints
    summaries: Doubles
    estimates: Doubles
    covariances: Doubles  # an aliased parameter's row holds the combination of columns that vanishes
    fates: Ints
    traces: Doubles
    trace_step: int

    # The stratum at hand.
    address: int
    cancelled: int
    rows: int
    stride: int  # rows, rounded up to whole vectors
    data: Doubles
    design: Doubles
    patients: float
    deaths: float
    signal: float  # the excess deaths, in standard deviations of the number of deaths
    follow_up: float
    time_unit: float
    cure_offset: float
    barrier: float
    evaluations: int
    have_best: int  # whether `best` is a maximum at which restarts may stop
    bins: int
    trace_length: int

    # Scratch.
    ones: Doubles
    block: Doubles
    sketch: Doubles
    lower: Doubles
    upper: Doubles
    shift: Doubles  # from a parameter in `time_unit` to one in the data's
    centre: Doubles
    unit: Doubles
    stretched: Ints
    coefficients: Doubles
    slopes: Doubles
    to_model: Doubles  # the model's parameters are to_model @ theta, and theta is to_solver @ them
    to_solver: Doubles
    theta: Doubles
    current: Doubles
    trial_theta: Doubles
    trial: Doubles
    spare_theta: Doubles
    spare: Doubles
    best_theta: Doubles
    best: Doubles
    step: Doubles
    held: Ints
    free: Ints
    right: Doubles
    solution: Doubles
    factor: Doubles
    covariance: Doubles
    history: Doubles
    trace: Doubles


state_at = struct_view(State)
