"""The findings that are given once a return is complete: on analysts' values, and by the soft rules."""

import numpy as np

from ..numerics.arrays import Mask, every
from ..panel.reasons import UNFLAGGED, Basis, Finding
from ..panel.results import PeriodResults
from ..panel.spec import Spec
from ..rules.edits import Edits
from .sent import Sent


def mark_overrides(now: PeriodResults, sent: Sent, edits: Edits, far_off: Mask) -> None:
    rows = np.flatnonzero(sent.by_analyst.any(axis=1))
    sent, far_off = sent[rows], far_off[rows]
    breaks = edits.bounds[rows].broken(now.value[rows]) | (now.finding[rows] == Finding.RULE_NOT_KEPT)
    finding = np.select(
        [breaks, sent.confirmed, far_off],
        [Finding.OVERRIDE_BREAKS_BOUND, Finding.CONFIRMED, Finding.OVERRIDE_FAR_OFF],
        Finding.OVERRIDE,
    )
    now.finding[rows] = np.where(sent.by_analyst, finding, now.finding[rows])
    now.risk[rows] *= ~sent.by_analyst | (far_off & ~sent.confirmed)


def mark_rests(now: PeriodResults, asked: Mask) -> None:
    now.finding[every((now.value == 0) | ~asked)[:, None] & (now.finding == Finding.ZERO)] = Finding.AT_REST


def mark_soft_rules(spec: Spec, now: PeriodResults, asked: Mask) -> None:
    """On the published values, unless an analyst has decided one of the rule's."""
    if (system := spec.rulebook.soft(asked)) is None:
        return
    broken, numbers = system.failures(now.value), spec.rulebook.numbers(system.rules)
    for rule in np.flatnonzero(broken.any(axis=0)):
        cells = np.ix_(np.flatnonzero(broken[:, rule]), np.flatnonzero(system.in_rule[rule]))
        finding = now.finding[cells]
        decided = np.isin(finding, (Finding.CONFIRMED, Finding.OVERRIDE)).any(axis=1, keepdims=True)
        marked = np.isin(finding, (*UNFLAGGED, Finding.SUSPECT)) & (now.basis[cells] == Basis.NONE) & ~decided
        now.finding[cells] = np.where(marked, Finding.SOFT_RULE, finding)
        now.rule[cells] = np.where(marked, numbers[rule], now.rule[cells])
