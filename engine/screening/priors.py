"""How often each kind of event befalls a series, how long it lasts, and how sure is sure enough.

Chances are for one period. Sizes are in logs. They are the same for all surveys.
"""

from math import log
from typing import NamedTuple


class Factor(NamedTuple):
    """Another unit of measure: what is reported over what is true."""

    size: float
    chance: float
    """That a given variable, or a variable and all that are measured per it, slips into it."""
    stays: float


POUNDS = 2.20462
FACTORS = (
    Factor(10, 4e-3, 0.2),
    Factor(100, 2.5e-3, 0.9),
    Factor(1000, 2.5e-3, 0.9),
    Factor(1e6, 1e-4, 0.9),
    Factor(1 / 10, 1e-3, 0.2),
    Factor(1 / 100, 1e-3, 0.9),
    Factor(1 / 1000, 1e-3, 0.9),
    Factor(1e-6, 1e-4, 0.9),
    Factor(POUNDS, 2e-3, 0.9),
    Factor(1 / POUNDS, 3e-4, 0.9),
)
COLLAPSE = 0.4  # times the chance, where a whole return looks too small: real units do nearly stop
RECOVERY = 0.02  # where it looks too large, but the unit has been as large before
POUNDS_IN_BASE = 0.02  # where the base too would be in pounds: real units do double
SMALL_COUNT = 5  # a unit that has never reported more can grow by any factor
JUMP_BESIDE_SLIP = 0.03  # that another ratio jumps as a gross slip is made

JUMP = 2e-3  # of any size, along one variable or one and all that are measured per it
SCATTERED_JUMP = 5e-4  # of every ratio on its own
REAL_SHARE, REAL_SIZE = 0.65, 0.45  # real jumps: their share, and their Laplace scale
WRONG_SIZE = 1.5  # the Cauchy scale of the others
JUMP_STAYS, LEVEL_STAYS = 0.35, 0.9  # after a jump's first period, and after later ones
SAME_AS_LAST_YEAR = 0.3  # that a jump which was left out a year ago is a season
BACK_TO_OLD_LEVEL = 0.2
LATEST_WEIGHT = 0.6  # of the latest return, in the size of a jump that lasts
JUMP_PLAY = 0.1  # how closely a jump is repeated, as a share of its size

RUNNING_FROM_NEW_YEAR = 2e-3  # that a year's second return is a running total
RUNNING_LATER = 2e-4  # that any other is the first to be one
RUNNING_STAYS = 0.95
SEVERAL_PERIODS = 0.03  # that a return after silence covers the silent periods too
SEVERAL_PERIODS_AGAIN = 0.6  # once the unit has done that
STOCKS = 0.1  # times these chances, where some variables are summed over periods and others not

COPY, COPY_STAYS = 3e-3, 0.7
FINEST_DIGIT = 1e-4  # relative; no figure is taken to be more precise
ZEROS_FOR_BLANKS, REAL_REST = 0.01, 0.005  # that an active unit starts to send zeros, for either reason
HABIT_DISCOUNT = 0.98

CLEARLY_BEST = 0.8  # an error that is this likely is corrected
ACCEPTED = 0.7  # a new level that is this likely is followed
DOUBTED = 0.3  # a return that is this likely to be wrong is flagged, and teaches nothing
DOUBT_FADES = 0.85  # what a period leaves of the odds that an accepted level is wrong: errors get put right
ZEROS_DOUBT_FADES = SLIP_DOUBT_FADES = 0.75  # the same for zeros, and for a jump that may be into pounds
GREATEST_DOUBT = 50.0  # in odds
NEVER_ACCEPTED = log(50)  # over the series' peak: only an analyst can accept such a level
OLD_LEVEL_KEPT = 3  # periods, at least
SETTLED = 3  # returns, before a series' past can overrule one that keeps the bounds
MATERIAL = 0.1  # a smaller difference is never doubted
WORTH_WEIGHING = 3.0  # spreads; a return that is closer to its forecast is sound, unless a doubt is open
COULD_BE_MORE = 0.25, 0.45  # or it is so much larger, after a silence or otherwise, that it could be a sum
LEAST_SPREAD = 0.01
FAR_OVERRIDE = log(2)  # an analyst's value that is closer to its forecast is never doubted
