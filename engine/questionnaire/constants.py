"""The constants of the questionnaire's methods, which are the same for every survey."""

FAST, SLOW, BY_SEASON = 0.5, 0.13, 0.4
"""The weight of the latest value in the running means."""
SIZE_RATE, SCALE_RATE, RULE_RATE = 0.15, 0.2, 0.06
"""The same for a series' size, its scale, and the errors of the simple rules."""
RULE_POWER, RULES_KNOWN_AFTER = 6, 8
"""A simple rule's weight falls with this power of its error, once it has so many errors."""
OWN_SCALE_AFTER = 3.0
"""The number of errors at which a series' own scale counts as much as that of its peers."""
ERROR_CLIP = 6.0
"""In scales, when an error is learnt from."""
NOISE = (0.03, 0.1, 0.35)
"""A scale's shares of the size that divide the classes, each of which has its own coefficients."""

KEPT_A_YEAR, THIS_PERIOD = 0.6, 4.0
"""The weight that the pooled sums keep after a year; and that of the period's own respondents."""
FEW_PEERS = 8.0
"""The number of a group's respondents at which it counts as much as the whole survey."""
ALL_CLASSES, ALL_VARIABLES, RIDGE = 150.0, 15.0, 2.0
"""In returns: how far coefficients are drawn to those of all classes, of all variables, and to the prior."""
BY_SIZE = 0.7
"""The fit minimises errors relative to the size to this power, times the scale to the rest."""
SHOCK = 0.6
"""The part of the respondents' mean error that is added to the others' forecasts."""

CORRELATION_PRIOR = 10.0
"""In returns for each variable; towards no correlation."""
OWN_ERRORS, OWN_WEIGHT = 12, 0.2
"""How many of a series' latest errors inform its correlations, and their weight once it has so many."""
COMMON_SHIFT = 0.4
"""The deviation of a move of the whole return in proportion, against its smallest relative scale."""
DEGREES = 3.0
"""Of the Student's t that errors are taken to follow."""
REACH = 2.9
"""Its 97.5% point, over its mean absolute value."""
KNOWN_TAIL, FREE_TAIL = 0.05, 0.7
"""The share of its squared error that is added to a value's variance: a known one's, and an estimate's."""
LARGEST = 1e25
"""No survey has larger figures, and the square of one that is much larger would overflow."""
ERROR_RATE = 0.005
"""The prior chance that a value is wrong although it breaks no rule."""
