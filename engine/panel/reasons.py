"""Statuses and reason codes, each defined once with its wording."""

from enum import IntEnum

import numpy as np

from ..numerics.arrays import Ints


class Status(IntEnum):
    REPORTED = 0
    IMPUTED = 1
    CORRECTED = 2
    OVERRIDDEN = 3
    UNRESOLVED = 4


class _Worded(IntEnum):
    wording: str

    def __new__(cls, number: int, wording: str = "") -> "_Worded":
        member = int.__new__(cls, number)
        member._value_ = number
        member.wording = wording
        return member


class Finding(_Worded):
    """What was found."""

    ACCEPTED = 0, "passed the edits and the test"
    UNTESTED = 1, "passed the edits; there was no forecast to test it against"
    AT_REST = 2, "the return is all zeros: the unit is at rest"
    ZERO = 3, "a zero that the bounds allow; it stays out of the fit"
    SUSPECT = 4, "far from what was expected; kept, and flagged for review"
    NEW_LEVEL = 5, "far from the unit's past but like its last return, or that of a year ago: accepted"
    MISSING = 6, "not reported"
    NEGATIVE = 7, "a negative value"
    OUT_OF_BOUNDS = 8, "its ratio to another value breaks the bounds"
    UNIT_SLIP = 9, "wrong by a power of ten"
    INCOMPATIBLE = 10, "far from what was expected"
    IMPLAUSIBLE = 11, "far above anything that the unit has reported"
    CONFIRMED = 12, "confirmed by an analyst"
    OVERRIDE = 13, "set by an analyst"
    OVERRIDE_BREAKS_BOUND = 14, "set or confirmed by an analyst, and kept although it breaks a bound"
    NOT_OPEN = 15, "a blank before the unit's first return, or after it closed"
    POUNDS = 16, "in pounds for kilograms, or the reverse"
    RUNNING_TOTAL = 17, "a running total, which includes earlier returns"
    SEVERAL_PERIODS = 18, "a return for the silent periods before it too"
    ZERO_FOR_BLANK = 19, "a zero that the rest of the return rules out"
    POSSIBLE_UNIT_SLIP = 20, "may be in another unit of measure; kept, and flagged for review"
    POSSIBLE_RUNNING_TOTAL = 21, "may be a running total; kept, and flagged for review"
    POSSIBLE_SEVERAL_PERIODS = 22, "may be for the silent periods before it too; kept, and flagged for review"
    COPIED = 23, "the same as the last return, to the digit; kept, and flagged for review"
    SUDDEN_ZERO = 24, "a zero from an active unit, which may stand for a blank; kept, and flagged for review"
    AFTER_SUDDEN_ZEROS = 25, "not reported, after zeros that may have stood for blanks"
    NEW_LEVEL_AFTER_CORRECTION = (
        26,
        "like the last return, which was corrected but may have been true: accepted",
    )
    LEVEL_IN_DOUBT = 27, "on a level that the unit jumped to, which may be a lasting error"
    CHANGED_GROUP = 28, "continues the unit's series in another group, which is no longer imputed"
    LIKELY_RECODE = 29, "one series stopped as another began: if they are one unit, it is counted twice"
    SET_ASIDE = 30, "set aside by an analyst"
    OVERRIDE_FAR_OFF = 31, "set by an analyst, and kept although it is far from what was expected"
    DECLARED_PERIODS = 32, "declared to be for several periods"
    NEVER_ANSWERED = 33, "due by the register, but the unit has never sent a return"
    NOT_ASKED = 34, "reported for a period in which the survey does not ask for it"
    DROPPED = 35, "dropped from the totals after a long silence"
    BREAKS_RULE = 36, "the return breaks a rule, and this value is the likeliest to be wrong"
    BREAKS_MANY_RULES = 37, "the return breaks so many rules that a smaller change may have been missed"
    SOFT_RULE = 38, "breaks a soft rule; kept, and flagged for review"
    RULE_NOT_KEPT = 39, "no rounded values were found that keep a rule, so it is still broken"
    AUXILIARY_FAR_OFF = (
        40,
        "not reported, and its auxiliary data are so unlike its past that they were not used",
    )
    DEFAULT_LINK = 41, "not reported, and its group has no respondents to make a link from, so the link is 1"
    POSSIBLY_TRADED_PLACES = 42, "may have traded places with another value; kept, and flagged for review"


class Basis(_Worded):
    """Where an estimate came from."""

    NONE = 0, ""
    POOLED = 1, "estimated from the unit's past and its peers"
    GROUP_MODEL = 2, "estimated from the group's model, as the unit's history is short"
    VAR = 3, "estimated by the unit's VAR"
    SHORT_HISTORY = 4, "estimated by the group's ratio of means, as the history is too short for a VAR"
    UNSTABLE_FIT = 5, "estimated by the group's ratio of means, as the VAR's forecast was explosive"
    LONG_GAP = 6, "estimated by the group's ratio of means, as the unit has been silent too long for its VAR"
    CARRY_FORWARD = 7, "carried forward from the last period"
    RATIO_OF_MEANS = 8, "the last period's value times the group's growth"
    YEAR_AGO = 9, "the value a year ago times the group's growth"
    GROUP_RATIO = 10, "estimated from the group's usual ratios, as the unit has no history"
    BOUNDS_MIDDLE = 11, "estimated from the middle of the bounds, as nothing else is known"
    INTERPOLATED = 12, "estimated from earlier and later periods of the start-up history"
    RESTING = 13, "zero, as in the unit's latest return, or at this time of year"
    CLIPPED = 14, "moved to the nearest bound"
    RESCALED = 15, "rescaled by that factor"
    NO_BASIS = 16, "there is no basis for an estimate"
    SINGULAR_VAR = 17, "estimated by the unit's VAR with a floor under its covariance, as a ratio is constant"
    SHARE = 18, "this period's share of a return for several"
    INCREASE = 19, "the increase on the last running total"
    RESCALED_BY_ANALYST = 20, "multiplied by an analyst's factor"
    PEERS_AT_REST = 21, "zero, as most of its peers reported"
    DEDUCED = 22, "deduced from the rules and the rest of the return"
    SIGN_CHANGED = 23, "its sign was changed"
    AUXILIARY = 24, "estimated from the unit's past, its peers and its auxiliary data"
    CONSTRUCTED_FROM_SIZE = 25, "constructed from the unit's size and its group's ratio to size"
    CONSTRUCTED_FROM_GROUP = 26, "constructed as the mean of the unit's group"
    FORWARD_FROM_RETURN = 27, "an earlier return times the group's forward links"
    BACKWARD_FROM_RETURN = 28, "a later return times the group's backward links"
    FORWARD_FROM_ANALYST = 29, "an analyst's earlier value times the group's forward links"
    FORWARD_FROM_CONSTRUCTION = 30, "an earlier constructed value times the group's forward links"
    MOVED_TO_KEEP_RULES = 31, "estimated by the group's link, and moved so that the return keeps its rules"
    EXCHANGED = 32, "it had traded places with another value, and the two were changed back"


STATUS_NAMES = [status.name.lower() for status in Status]
REASON_CODES = [
    f"{finding.name}:{basis.name}".lower().removesuffix(":none") for finding in Finding for basis in Basis
]
"""A reason is written `finding` or `finding:basis`; `reason_number` gives its place in this list."""

NOT_DUE = (Finding.NOT_OPEN.name.lower(), Finding.NOT_ASKED.name.lower())
"""The reasons of cells that have no value and lack none."""
UNFLAGGED = (
    *(Finding.ACCEPTED, Finding.UNTESTED, Finding.AT_REST, Finding.ZERO, Finding.MISSING, Finding.NOT_OPEN),
    *(Finding.CONFIRMED, Finding.OVERRIDE, Finding.SET_ASIDE, Finding.DECLARED_PERIODS),
    Finding.NEVER_ANSWERED,
)
"""Any other finding wants a person's look, whether the value was kept or changed."""


def reason_number(finding: Ints, basis: Ints) -> Ints:
    return finding.astype(np.int16) * len(Basis) + basis


def reason_wording(code: str) -> str:
    """A reason code in plain words."""
    finding, _, basis = code.upper().partition(":")
    return "; ".join([Finding[finding].wording, *([Basis[basis].wording] if basis else [])])
