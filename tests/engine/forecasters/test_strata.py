"""Small groups, and the classes that they borrow from."""

import numpy as np
import pytest

from surveymend.config import InputError
from surveymend.config.loading import parse_survey
from surveymend.engine.panel.state import Memory, regroup
from surveymend.engine.panel.strata import Strata
from surveymend.engine.panel.tally import Bins

TEXT = 'unit = "u"\ngroup = "g"\nperiod = "p"\n[variables]\nx = {}\ny = { per = "x" }\n'
GROUPS = ["10-a", "10-b", "11-a", "other"]


@pytest.mark.parametrize(
    ("setting", "classes"),
    [
        ("", None),
        ("[model]\nparent_class = 2", ["10", "10", "11", "ot"]),
        ('[model]\nparent_class = "-"', ["10", "10", "11", ""]),
        ('[model.parent_class]\nsmall = ["10-a", "11-a"]', ["small", "", "small", ""]),
    ],
)
def test_the_ways_to_name_a_parent_class(setting, classes):
    assert parse_survey(TEXT + setting).parent_classes(GROUPS) == classes


def test_groups_with_the_same_bounds_are_a_class():
    bounds = "[bounds.y]\n" + "\n".join(f"{group} = [1, {2 + at // 2}]" for at, group in enumerate(GROUPS))
    assert Strata(parse_survey(TEXT + bounds), GROUPS).class_of.tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize("setting", ["0", "true", '""', '{ a = ["x"], b = ["x"] }'])
def test_a_parent_class_that_makes_no_sense_is_refused(setting):
    with pytest.raises(InputError, match=r"model\.parent_class"):
        parse_survey(f"{TEXT}[model]\nparent_class = {setting}")


def test_a_new_group_and_class_leave_the_others_their_state():
    survey = parse_survey(TEXT + "[model]\nparent_class = 2")
    before, now = Strata(survey, ["11-a"]), Strata(survey, GROUPS[:3])
    memory = Memory({}, 3)
    memory.take("rows")[:], memory.of_classes(before).take("c")[:], memory.of_survey().take("s")[:] = (
        (1, 2, 3),
        4,
        5,
    )
    memory = Memory(regroup(memory.saved(), before, now), 6)
    assert memory.take("rows").tolist() == [1, 0, 2, 0, 0, 3]
    assert memory.of_classes(now).take("c").tolist() == [0, 4] and memory.of_survey().take("s").tolist() == [
        5
    ]


def test_a_tally_equals_a_dense_histogram_and_its_size_follows_the_returns():
    rng, bins = np.random.default_rng(0), Bins(-3, 3, 1, 40)
    x, group = rng.normal(size=(2, 50, 1)), rng.integers(5000, size=50)
    place = bins.place(np.where(x > 1.5, np.nan, x))
    tally = bins.tally(place[:, :20], group[:20], 5000, x[:, :20]) + bins.tally(
        place[:, 20:], group[20:], 5000, x[:, 20:]
    )
    assert tally.sums.size <= 2 * x.size
    for at, found in enumerate(tally):
        dense, used = np.zeros((2, 5000, 40)), place[at, :, 0] >= 0
        np.add.at(dense[0], (group[used], place[at, used, 0]), 1)
        np.add.at(dense[1], (group[used], place[at, used, 0]), x[at, used, 0])
        np.testing.assert_array_equal(found[:, :, 0], dense)


def test_groups_of_five_cost_little_where_they_borrow(engine, chain, herds):
    truth = np.concatenate([herds(40, 36, seed=seed) for seed in (1, 2, 3)])
    hidden = (np.random.default_rng(0).random(truth.shape[:2]) < 0.15) & (np.arange(36) >= 12)
    sent, each = np.where(hidden[..., None], np.nan, truth), np.arange(120)
    classes = {"parent_class": {str(k): [f"g{n}" for n in range(8 * k, 8 * k + 8)] for k in range(3)}}
    whole, split = (
        np.abs(np.log(engine(survey, sent, group=group).value / truth))[hidden].mean()
        for survey, group in ((chain(), each // 40), (chain(model=classes), each // 5))
    )
    assert split < 1.05 * whole
