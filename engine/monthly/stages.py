"""The monthly method as three maps over shards, with a small reduction after each of the first two.

    edit → combine_edits → fit → combine_fits → impute

Every stage is a recursive filter that needs only the stages before it, so one pass serves a block of
any number of months, and neither the blocks nor the shards change the results. Nothing is mutated.
"""

import numpy as np

from ..arrays import Arrays, Floats, Ints
from ..editing.bounds import Bounds
from ..editing.scale import Scale
from ..models import description, office, typical
from ..models.paper import PaperModel
from ..models.pooled import peers as pooled_peers
from ..models.pooled import pooling
from ..models.pooled.model import PooledModel
from ..models.protocol import Model, Outcome
from .block import Block, Cells, Figures
from .life import Life
from .month import Results, mend_month
from .reasons import Basis, reason_number
from .spec import Spec
from .startup import interpolate, undo_first_slips
from .state import Memory

_OFFICE = {
    "carry-forward": Basis.CARRY_FORWARD,
    "ratio-of-means": Basis.RATIO_OF_MEANS,
    "year-ago": Basis.YEAR_AGO,
}


def edit(spec: Spec, block: Block, state: Arrays) -> tuple[Arrays, Arrays, Arrays]:
    """Apply the hard edits, and tally what the sound returns say about their groups.

    Gives the shard's own notes for the later stages, its sums for `combine_edits`, and its state.
    """
    bounds, memory, groups = spec.bounds(block.group), Memory(state, len(block.group)), len(spec.groups)
    given = _by_month(block.given)
    edited: Arrays = {"sound": bounds.hold(given)}
    sent = _sent(given, edited)
    sums = typical.tally_ratios(Scale.logs(bounds).forward(sent), block.group, groups)
    sums["months"] = np.array([block.first, 1])
    if spec.model.method == "pooled":
        notes, changes = pooled_peers.tally_changes(block, bounds, sent, groups, memory)
        return edited | notes, sums | changes, memory.saved()
    return edited, sums | office.tally_links(block, sent, groups, memory), memory.saved()


def combine_edits(spec: Spec, sums: Arrays, state: Arrays) -> tuple[Arrays, Arrays]:
    """From the shards' added sums: how each group moved in each month, and the reduction's state."""
    memory = Memory(state, len(spec.groups) + 1)
    path = Scale.logs(spec.bounds(np.arange(len(spec.groups)))).path
    peers = typical.typical_ratios(sums, memory, path)
    if spec.model.method == "pooled":
        first = int(sums["months"][0] // sums["months"][1])
        return peers | pooled_peers.follow_groups(first, sums, memory), memory.saved()
    return peers | office.group_links(sums), memory.saved()


def fit(
    spec: Spec, block: Block, edited: Arrays, peers: Arrays, state: Arrays
) -> tuple[Arrays, Arrays, Arrays]:
    """The shard's further notes, its share of the groups' regressions, and its state.

    A unit's own model depends on what was published for it the month before, so `impute` refits that.
    """
    if spec.model.method != "pooled":
        return {}, {}, {}
    memory, sent = Memory(state, len(block.group)), _sent(_by_month(block.given), edited)
    notes, sums = pooling.tally_regressions(block, spec.bounds(block.group), sent, edited, peers, memory)
    return notes, sums, memory.saved()


def combine_fits(spec: Spec, sums: Arrays, peers: Arrays, state: Arrays) -> tuple[Arrays, Arrays]:
    """All that `impute` needs to know of the other units, and the reduction's state."""
    if spec.model.method != "pooled":
        return peers, {}
    memory = Memory(state, len(spec.groups) + 1)
    return peers | pooling.fit_groups(sums, memory), memory.saved()


def impute(spec: Spec, block: Block, edited: Arrays, pool: Arrays, state: Arrays) -> tuple[Cells, Arrays]:
    """Test, correct and complete the shard's returns month by month. `edited` holds the notes of both
    `edit` and `fit`. Gives the cells and the state."""
    bounds, memory = spec.bounds(block.group), Memory(state, len(block.group))
    model, life = _model(spec, block, bounds, edited, pool, memory), Life(block, spec.close_after, memory)
    reported, given = _by_month(block.reported), _by_month(block.given)
    overrides = (
        np.broadcast_to(np.nan, given.shape) if block.overrides is None else _by_month(block.overrides)
    )
    sent, results = _sent(given, edited), Results.blank(*given.shape)
    present = block.received.copy()
    for at in range(len(given)):
        is_open, month = life.open(at, given[at]), results[at]
        ceiling = np.exp(pool["ceiling"][at, block.group])
        for forecast in model.forecast(at, sent[at]):
            if (wanted := is_open[forecast.rows]).any():
                part = forecast if wanted.all() else forecast[wanted]
                month[part.rows] = mend_month(spec, part, bounds, reported[at], overrides[at], life, ceiling)
        observed = month.observed
        model.learn(at, Outcome(sent[at], month.value, observed, ~np.isnan(overrides[at])))
        life.learn(at, np.where(observed, month.value, np.nan), bounds)
        present[:, at] |= is_open
    if block.history:
        if spec.undo_slips:
            undo_first_slips(results[: block.history], bounds)
        interpolate(results[: block.history], bounds)
    results.restore_unchanged(given)

    numbers = {
        name: getattr(results, name) for name in ("value", "lower", "upper", "p_value", "expected", "risk")
    }
    numbers |= {"status": results.status, "reason": reason_number(results.rule, results.basis)}
    return Cells(present, **{name: array.swapaxes(0, 1) for name, array in numbers.items()}), memory.saved()


def models(spec: Spec, group: Ints, state: Arrays, pool_state: Arrays) -> Figures:
    """Each series' fitted model, from the states that `impute` and `combine_fits` left."""
    return description.coefficients(
        spec, group, Memory(state, len(group)), Memory(pool_state, len(spec.groups) + 1)
    )


def diagnostics(spec: Spec, state: Arrays) -> Figures:
    """Each series' model checks, from the state that `impute` left."""
    return description.checks(spec, Memory(state, len(state["life.born"])))


def _model(spec: Spec, block: Block, bounds: Bounds, edited: Arrays, pool: Arrays, memory: Memory) -> Model:
    if spec.model.method == "pooled":
        return PooledModel(block, bounds, edited, pool, memory)
    if spec.model.method == "paper":
        return PaperModel(spec.model, block, bounds, pool, memory)
    return office.OfficeModel(_OFFICE[spec.model.method], block, bounds, pool, memory)


def _by_month(cube: Floats) -> Floats:
    return np.ascontiguousarray(cube.swapaxes(0, 1))


def _sent(given: Floats, edited: Arrays) -> Floats:
    return np.where(edited["sound"][..., None], given, np.nan)
