"""Every constant of the pooled method. They are the same for all surveys; docs/methods.md has the equations.

A discount is the weight that a sum keeps from one period to the next. A scale is a series' mean absolute
forecast error, and a spread is that scale as widened for the period in hand. Errors are in logs or logits.
"""

# The scale of the model
BOUNDS_WIDENING = 1.25  # so that a ratio on its bound has an ordinary logit

# The pooled regressors, each with the coefficient that it has before any data speaks
OWN_TERMS = {
    "lag 1": 0.52,
    "lag 2": 0.15,
    "lag 3": 0.10,
    "lag {year}": 0.05,
    "lag {year_and_one}": -0.04,
    "season": 0.70,
    "season lag 1": -0.32,
    "season lag 2": -0.10,
    "season lag 3": -0.08,
}
PEER_TERMS = {
    "group surprise": 0.5,
    "group lag 1": -0.05,
    "group season": 0.1,
    "group season lag 1": -0.04,
    "survey surprise": 0.2,
    "survey lag 1": 0.0,
    "survey season": 0.0,
    "survey season lag 1": 0.0,
}
TERMS = {
    **OWN_TERMS,
    **PEER_TERMS,
    "linked lag 1": 0.0,
    "large lag 1": 0.0,
    "carry if it has won": 0.5,
    "carry if calm": 0.2,
    "peers if they have won": 0.0,
    "peers' change": 0.0,
    "median of three": 0.0,
    "small step": 0.0,
    "noisy lag 1": 0.0,
    "drift": 0.0,
    "drift if new": 0.0,
    "other groups": 0.2,
}
NEW_FOR = 0.5  # years of returns, at which a series follows its peers' change by half
NOISY = 0.15  # the scale at which half of the first lag counts as that of a noisy series
LARGE_LAG = 0.15  # a deviation beyond which the first lag may have another coefficient
LINKED_LAG_REACH = 4  # scales; the most that the linked variable's lag counts for

# The regressions of the survey and its parent classes
CLASS_DISCOUNT = 0.97
SURVEY_RIDGE = 25.0  # periods of one series that the other variables' coefficients are worth to the survey
CLASS_RIDGE = 100.0  # and that the survey's coefficients are worth to a parent class
CLASS_CORRELATION_PRIOR = 30.0  # periods of uncorrelated errors that a class starts with
HIGH_LEVERAGE = 6  # spreads; a row whose regressors are larger loses weight
LARGEST_SCORE = 2.5  # spreads; a larger error tells other series no more
UNREST = 2  # times their usual spread, beyond which the peers' changes widen the first pass's spread

# What a series adds to its group's forecast: each starting coefficient, and its worth in periods
CORRECTIONS = {
    "own persistence": (0.0, 40.0),
    "own season": (0.0, 40.0),
    "own peer surprise": (0.0, 40.0),
    "own carry": (0.0, 40.0),
    "own other groups": (0.0, 40.0),
    "analogues": (1.0, 4.0),
}
SEASON_IN_PERSISTENCE = 0.8  # the share of last period's seasonal effect that is taken out of its lag
SEASON_CARRIED_OVER = 0.5  # and out of this period's seasonal effect
OWN_DISCOUNT = 0.985
OWN_MODEL_AFTER = 12  # returns, before an estimate is said to rest on the unit's own model
OWN_CORRELATION_DISCOUNT = 0.97
OWN_CORRELATION_PRIOR = 20.0  # periods that the group's correlations are worth
CORRELATED_REACH = 3  # spreads; the most that an error counts for in a correlation

# Seasonal effects
SEASON_DISCOUNT = 0.87  # a year
SEASON_PRIOR = 1.2  # years of no seasonal effect
SEASON_REACH = 4.0  # scales; the most that one year moves an effect

# A series' scale
SCALE_DISCOUNT = 0.93
GROUP_SCALE_PRIOR = 1.0  # the weight, in periods, of the group's scale in a new series' own; it fades,
LASTING_SCALE_PRIOR = 0.02  # but for this share, since a series that has never moved still can
LONE_SCALE = 0.15  # for a group that is too small to have one
LEAST_SCALE = 3e-4
SCALE_CLIP, LEAST_SCALE_CLIP = 4.0, 0.02  # spreads, and at least this: a larger error raises it no further
GAP_VARIANCE = 0.3  # the share that each unreported period adds to the variance
LONGEST_SILENCE = 24  # periods; a longer gap adds no more
LONG_SILENCE = 3  # periods, after which a series runs on the starting coefficients
PEER_SHARE = 1.5  # the variance that a series owes to what its peers show, as a multiple of the part it used
PEER_SHARE_DISCOUNT = 0.9

# A steady series' rare jumps
JUMP = 0.3  # a steady series' rare jumps, as a multiple of its group's large error
LEAST_JUMP = 0.04

# The peers' index
CHANGE_DISCOUNT = 0.93
START_VOLATILITY = 0.1  # the mean absolute change of a new series
LEAST_VOLATILITY = 0.02  # or units that never change would outweigh all others
VOLATILITY_CLIP = 5  # times the volatility; a larger change raises it no further
QUORUM = 5  # respondents, before a group's median and spread mean anything
CLASS_QUORUM = 10  # and before a parent class is followed instead of the survey
FEW_PEERS = 5  # respondents at which a group's index counts as much as that of the level above
CHANCE = 8  # squared standard errors at which half of a group's departure from that level is believed,
SHOCK_CHANCE = 3  # and so many times as many for a shock
SPREAD_QUANTILE = 0.15  # the changes' spread is half the distance from this quantile to its opposite,
BEYOND_SPREAD = 1.5  # with at least so many respondents beyond each
MOST_SKEW = 1.25  # and at most so many times the distance from the median to the nearer of them
WINDOW, LEAST_WINDOW = 3.2, 0.01  # spreads from the median, and this besides: beyond it a change is left out
LONE_WINDOW = 0.5  # the same without a quorum, around no change
SHOCK = 6.0  # times the index's mean surprise, beyond which every unit is taken to move alike
START_SURPRISES, START_SURPRISE_PERIODS = 0.03, 0.5  # the sum and the count that this mean starts from
SHOCKS_AGREE, SHOCKS_FURTHEST = 0.5, 1.5  # two years' shocks agree within this share, and this in logs
SURPRISE_DISCOUNT = 0.95
SPREAD_DISCOUNT = 0.9
LOADING, LARGEST_LOADING = 0.8, 3  # a unit follows its peers by its volatility over theirs, to this power

# Peers that report zeros
REST_DISCOUNT = 0.95  # of a group's usual share of series that stop
REST_EXCESS = 2.5, 2.0  # series, and standard deviations, beyond the usual number before they are evidence
REST_QUORUM = 6  # respondents; a group with fewer follows the level above,
ALL_AT_REST = 3  # unless it has so many, and all have stopped

# Analogues: the regression on the units that move with a series
ANALOGUE_PERIODS = 48
ANALOGUE_DISCOUNT = 0.98
ANALOGUE_RIDGE = 2.0  # times the kernel's mean diagonal
NOISE_UNITS = 5.0  # units of pure noise that are counted into each kernel, so that a small class says little

# The errors' tails, and how much wider than usual they are in a period
TAILS_DISCOUNT = 0.95
BODY, TAIL = 0.7, 0.95  # the quantiles to which Student's t is fitted
START_ERRORS, START_DF = 50, 5  # the tails start from so many errors of a t with a mean size near 1
SURVEY_HALF_WEIGHT, GROUP_HALF_WEIGHT = 10, 30  # respondents at which half of a period's widening is believed
NARROWEST = -0.3  # in logs, of the widening
UNUSUAL_WIDENING = 1.5  # a period that is wider stays out of the usual tails
FAR_ERROR = 4.5  # scales; twice the share of larger errors is taken as the share of periods with a jump,
MOST_JUMPS = 0.2  # up to this
FAR_TAIL = 4.0  # how fast the tail falls off is measured out to so many times the `TAIL` quantile
FAR_TAIL_PRIOR = 10.0  # errors beyond that quantile, as the whole form has them, that a variable starts with
LARGE_ERROR = 0.9  # the quantile of a group's recent errors that is called large
LARGE_ERROR_DISCOUNT = 0.7
BORROWED_ERRORS = 50  # errors from the whole survey that are counted into each group's

# The diagnostics
LJUNG_BOX_LAGS = 12
