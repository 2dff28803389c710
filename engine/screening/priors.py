"""How often each kind of event befalls a series, how long it lasts, and how sure is sure enough.

Chances are for one period. Sizes are in logs. They are the same for all surveys.
"""

from math import log

POUNDS = 2.20462

# What it takes to overrule a return that keeps the rules
ESTABLISHED = 3  # returns on one level, none of them zero or in doubt
CLEARLY_BEST = 0.85  # the chance of the error
STILL_BEST = 0.8  # and for a guess to go on
SHARPNESS = 8.0  # the least that a slip must be, in spreads of the forecast
TYPICAL_SHARPNESS = 5.0  # and in those of the median value that it moves
POUNDS_SHARPNESS = 20.0  # for a bound to leave no other reading of a variable with no unit of measure
COLLAPSE_SHARPNESS = 5.0  # times those, where the values are too small: real units do nearly stop
MISFITS = 0.2  # the share of the undone return's values that may be far from their forecasts
ODD, ODD_SPREADS = (
    log(30),
    3.0,
)  # no slip is undone to so far from the peers, from values that are like theirs
FITS, FITS_BESIDES = 4.0, 0.05  # the undone value is within so many spreads, and this share of the slip
AS_BEFORE = log(1.5)  # a value that is so near to what the series has had is no slip
SMALL_NUMBER = 20  # in rounding steps; a smaller one hits a power of ten by chance
DRIFT = log(3)  # a spell that has moved so far, and missed by as much in all, is a climb or a fall
GOES_ON = log(2)  # the most by which a later return of a spell may miss

IMPLAUSIBLE = 1e4  # times the series' peak; such a value is no figure at all, if it dwarfs the peers too
UNTRUSTED = 100.0  # times that peak; in a return that breaks an edit, nothing is clipped to such a value

# Other units of measure: the chance of a slip into one, and that it stays for another period
SLIPS = {10: (2e-3, 0.05), 100: (1e-3, 0.9), 1000: (2e-3, 0.95), 1e6: (1e-4, 0.95), POUNDS: (2e-3, 0.9)}
TOO_SMALL = 0.2  # times that chance, where the values are too small
PART_OF_FORM = 0.5  # where not all of the return has slipped

SIGNS, NEGATIVE_IS_SIGN = 2e-3, 0.3  # that signs are wrong; and that a value which cannot be negative has one
TRADED_PLACES = 1e-3
KEEPS_A_SUM = 100.0  # how much likelier an error is for making a broken sum hold to the digit

RUNNING_FROM_NEW_YEAR = 2e-3  # that a year's second return is a running total
RUNNING_LATER = 2e-4  # that any other is the first to be one
MAY_BE_RUNNING = 0.01  # a return that is this likely to be one is not learnt, so that the next can tell
RUNNING_STAYS = 0.95
SEVERAL_PERIODS = 0.03  # that a return after silence covers the silent periods too
SEVERAL_PERIODS_AGAIN = 0.6  # once the unit has done that
STOCKS = 0.3  # times these chances, where some variables are summed over periods and others not
COULD_BE_MORE = 0.25  # a value that is no further above its forecast is no sum of several

# Jumps of no known kind
JUMP_STAYS, LEVEL_STAYS = 0.35, 0.9  # after a jump's first period, and after later ones
SAME_AS_LAST_YEAR = 0.3  # that a jump which was left out a year ago is a season
BACK_TO_OLD_LEVEL = 0.2
LATEST_WEIGHT = 0.6  # of the latest return, in the size of a jump that lasts
JUMP_PLAY = 0.1  # how closely a jump is repeated, as a share of its size
ACCEPTED = 0.7  # a new level that is this likely is followed
OLD_LEVEL_KEPT = 3  # returns, at least
GROSS = log(3)  # such a jump in a main value is always flagged, and its series' past is no longer established
NEVER_COMMONPLACE = log(10)  # such a jump in any value is not learnt at once
WILD = 8.0  # spreads; one that is further off is no error of the forecast

COPY, COPY_STAYS = 3e-3, 0.7
FINEST_DIGIT = 1e-4  # relative; no figure is taken to be more precise
ZEROS_FOR_BLANKS, REAL_REST = 0.01, 0.005  # that an active unit starts to send zeros, for either reason
SHORT_FORM = 3  # variables; that of which the first of those chances is for each
HABIT_DISCOUNT = 0.98

DOUBTED = 0.3  # a return that is this likely to be wrong is flagged, and teaches nothing
DOUBT_FADES = 0.8  # what a return leaves of the odds that a level or a zero is wrong: errors get put right
GREATEST_DOUBT = 20.0  # in odds
LEAST_DOUBT = 0.02  # the chance that the respondent was right, however clear the error
MATERIAL = 0.1  # a smaller difference is never doubted
WORTH_WEIGHING = 3.0  # spreads; a value that is closer to its forecast is sound, unless a doubt is open
FAR_OVERRIDE = log(2)  # an analyst's value that is closer to its forecast is never doubted
