"""Exactly who and what is on each side of every protocol."""

from collections import Counter
from itertools import product

import numpy as np
import pytest

from harcube.errors import UnavailableError
from harcube.evaluation.index import index_windows, joined
from harcube.evaluation.labels import UNSCORED, label_windows
from harcube.evaluation.limits import fold_notes
from harcube.evaluation.protocols import balanced, make_folds
from harcube.recipes.protocol_names import HOLD_OUT, PROTOCOLS
from harcube.recipes.recipe import Split
from harcube.signals.recording import UNLABELLED, Recording
from harcube.signals.spec import SignalSpec
from harcube.studies.resolve import resolve
from harcube.studies.study import load_study

PEOPLE, PLACES = ("a", "b", "c"), ("bag", "hand", "pocket")
ALL = set(product(PEOPLE, PLACES))
# At 10 Hz these give 10 and 20 whole windows of 2 s, then some that are mixed or unlabelled.
LABELS = np.repeat([0, 1, UNLABELLED], [110, 210, 40])


def make_index(overlap=0.5, units=ALL):
    spec, indices = SignalSpec(rate_hz=10, overlap=overlap), []
    for person, place in sorted(units):
        attributes = {
            "subject": person,
            "position": place,
            "dataset": "home" if person == "a" else "lab",
            "device": f"phone_{(PEOPLE.index(person) + PLACES.index(place)) % 3}",
            "model": "new" if person == "c" else "old",
            "orientation": "upright" if place == "pocket" else "flat",
        }
        sensors, activities = {"acc": np.zeros((len(LABELS), 3))}, ("sitting", "walking")
        recording = Recording("r", person, place, 10, sensors, LABELS, activities, attributes=attributes)
        indices.append(index_windows([recording], spec))
    return joined(indices, spec)


class Design:
    """The folds that a study's `[recipe]` gives."""

    def __init__(self, protocol, index=None, seed=0, **recipe):
        cell = resolve(load_study({}), {"protocol": protocol, **recipe}, 10)
        self.index = make_index() if index is None else index
        self.labels = label_windows(self.index, cell.labelling)
        self.folds = make_folds(self.index, self.labels, cell.split, seed)
        self.scored = np.flatnonzero(self.labels.codes != UNSCORED)

    def units(self, rows):
        return set(zip(*(self.index.attribute(name)[rows] for name in ("subject", "position")), strict=True))

    def classes(self, rows):
        return Counter(self.labels.classes[code] for code in self.labels.codes[rows])

    def whole_units(self, rows):
        units = self.units(rows)
        assert len(set(rows)) == len(rows) == 30 * len(units)
        return units

    def sides(self):
        """The people and places that train, and those that test, each with all of its windows."""
        return [(self.whole_units(fold.train), self.whole_units(fold.test)) for fold in self.folds]

    def tests_each_window_once(self):
        return sorted(np.concatenate([fold.test for fold in self.folds])) == list(self.scored)


def of(people, places):
    return set(product(people, places))


def but(names, name):
    return [other for other in names if other != name]


def test_case_1_trains_on_the_same_person_at_the_other_positions():
    assert Design("person_other_positions").sides() == [
        (of(person, but(PLACES, place)), {(person, place)}) for place in PLACES for person in PEOPLE
    ]


def test_case_2_cross_validates_within_a_position_over_everybody():
    design = Design("position_kfold")
    assert len(design.folds) == 30
    assert design.tests_each_window_once()
    for fold, place in zip(design.folds, np.repeat(PLACES, 10), strict=True):
        assert design.whole_units(np.concatenate([fold.train, fold.test])) == of(PEOPLE, [place])
        assert design.units(fold.train) == of(PEOPLE, [place])
        assert design.classes(fold.test) == {"sitting": 3, "walking": 6}


def test_case_3_trains_on_the_other_people_at_every_position():
    assert Design("general", position="bag").sides() == [
        (of(but(PEOPLE, person), PLACES), {(person, "bag")}) for person in PEOPLE
    ]


def test_case_4_trains_on_the_other_people_at_the_same_position():
    assert Design("position_specific").sides() == [
        (of(but(PEOPLE, person), [place]), {(person, place)}) for place in PLACES for person in PEOPLE
    ]


def test_case_5_trains_on_the_other_people_with_a_class_for_each_activity_and_position():
    design = Design("joint")
    assert design.sides() == [(of(but(PEOPLE, person), PLACES), of(person, PLACES)) for person in PEOPLE]
    for place in PLACES:
        here = design.scored[design.index.attribute("position")[design.scored] == place]
        assert design.classes(here) == {f"sitting@{place}": 30, f"walking@{place}": 60}


def test_a_new_person_and_position_shares_neither_with_training():
    assert Design("new_subject_and_position").sides() == [
        (of(but(PEOPLE, person), but(PLACES, place)), {(person, place)})
        for place in PLACES
        for person in PEOPLE
    ]


@pytest.mark.parametrize("protocol", ["loso", "general", "leave_subject_out"])
def test_each_person_is_held_out_in_turn(protocol):
    design = Design(protocol)
    assert design.sides() == [(of(but(PEOPLE, person), PLACES), of(person, PLACES)) for person in PEOPLE]
    assert [fold.name for fold in design.folds] == list(PEOPLE)


@pytest.mark.parametrize(
    ("attribute", "held_out"),
    [
        ("position", {place: of(PEOPLE, [place]) for place in PLACES}),
        ("dataset", {"home": of("a", PLACES), "lab": of("bc", PLACES)}),
        ("model", {"new": of("c", PLACES), "old": of("ab", PLACES)}),
        ("orientation", {"flat": of(PEOPLE, ["bag", "hand"]), "upright": of(PEOPLE, ["pocket"])}),
        (
            "device",
            {
                "phone_0": {("a", "bag"), ("b", "pocket"), ("c", "hand")},
                "phone_1": {("a", "hand"), ("b", "bag"), ("c", "pocket")},
                "phone_2": {("a", "pocket"), ("b", "hand"), ("c", "bag")},
            },
        ),
    ],
)
def test_each_value_of_an_attribute_is_held_out_in_turn(attribute, held_out):
    design = Design(f"leave_{attribute}_out")
    assert design.sides() == [(ALL - units, units) for units in held_out.values()]
    assert [fold.name for fold in design.folds] == list(held_out)


def test_the_orientation_test_trains_on_the_same_person_in_the_other_orientation():
    flat = ["bag", "hand"]
    sides = Design("person_other_orientations").sides()
    assert len(sides) == 2 * len(PEOPLE)
    for person in PEOPLE:
        assert (of(person, ["pocket"]), of(person, flat)) in sides
        assert (of(person, flat), of(person, ["pocket"])) in sides


def carried(*situations):
    """One person's recordings, each by its device, model, orientation and position."""
    index = make_index(units=of(PEOPLE, PLACES))
    for recording, own in zip(index.recordings, [*situations, *["- - - -"] * 9], strict=False):
        recording |= dict(zip(("device", "model", "orientation", "position"), own.split(), strict=True))
        recording["subject"] = "a" if own != "- - - -" else "b"
    return index


def recordings_by_fold(protocol, index):
    design = Design(protocol, index)
    sides = [[set(index.recording[rows]) for rows in (f.train, f.test)] for f in design.folds if len(f.train)]
    return sorted(sides, key=str), list(fold_notes(Split(protocol=protocol), index, design.folds))


@pytest.mark.parametrize(
    ("protocol", "expected"),
    [
        ("person_other_devices", [[{0}, {1}], [{1}, {0}]]),
        ("person_other_models", [[{0, 1}, {3}], [{3}, {0, 1}]]),
        ("person_other_orientations", [[{0}, {2}], [{2}, {0}]]),
    ],
)
def test_a_test_within_one_person_changes_one_thing(protocol, expected):
    index = carried("w1 W up pocket", "w2 W up pocket", "w1 W flat pocket", "s3 S up pocket", "w2 W up bag")
    sides, notes = recordings_by_fold(protocol, index)
    assert sides == expected
    assert notes[0] == "A fold with nothing to train on is not scored: b."
    assert "have no counterpart" in notes[1] and len(notes) == 2


def test_phones_that_were_never_in_one_position_are_compared_with_a_note():
    sides, notes = recordings_by_fold("person_other_devices", carried("w1 W up left", "w2 W up right"))
    assert sides == [[{0}, {1}], [{1}, {0}]]
    assert notes[-1] == "Nobody has two devices with one position, so person_other_devices changes both."


def test_person_blocked_is_blocked_with_one_person_on_both_sides():
    own = Design("person_blocked", folds=2)
    subject = own.index.attribute("subject")
    expected = [
        (
            person,
            list(fold.train[subject[fold.train] == person]),
            list(fold.test[subject[fold.test] == person]),
        )
        for fold in Design("blocked", folds=2).folds
        for person in PEOPLE
    ]
    assert [(fold.name, list(fold.train), list(fold.test)) for fold in own.folds] == expected


def test_an_attribute_that_one_recording_lacks_is_refused():
    index = make_index()
    del index.recordings[4]["device"]
    with pytest.raises(UnavailableError, match="Not every recording has a device"):
        Design("leave_device_out", index)


@pytest.mark.parametrize(("folds", "sizes"), [(2, [1, 2]), (3, [1, 1, 1]), (5, [1, 1, 1])])
def test_group_kfold_keeps_people_whole(folds, sizes):
    design = Design("group_kfold", folds=folds)
    tested = [{person for person, _ in test} for _, test in design.sides()]
    assert sorted(map(len, tested)) == sizes
    assert design.sides() == [(ALL - of(people, PLACES), of(people, PLACES)) for people in tested]
    assert design.tests_each_window_once()


def test_kfold_deals_each_class_evenly_and_trains_on_the_rest():
    design = Design("kfold")
    assert design.tests_each_window_once()
    assert [design.classes(fold.test) for fold in design.folds] == [{"sitting": 9, "walking": 18}] * 10
    for fold in design.folds:
        assert sorted([*fold.train, *fold.test]) == list(design.scored)


@pytest.mark.parametrize(("overlap", "step"), [(0.0, 20), (0.3, 14), (0.5, 10), (0.75, 5), (0.9, 2)])
def test_blocked_trains_on_exactly_the_windows_that_share_no_sample_with_the_test(overlap, step):
    design = Design("blocked", make_index(overlap), folds=5)
    recording = design.index.recording
    # Each sample gets its own number, far from those of any other recording.
    starts = 1000 * recording + step * (np.arange(len(recording)) - np.searchsorted(recording, recording))
    samples = starts[:, None] + np.arange(20)
    assert design.tests_each_window_once()
    for fold in design.folds:
        apart = ~np.isin(samples[design.scored], samples[fold.test]).any(axis=1)
        assert list(fold.train) == list(design.scored[apart])


def test_blocked_tests_one_stretch_of_each_recording_and_class():
    design = Design("blocked", folds=5)
    for number, fold in enumerate(design.folds):
        # A recording has 35 windows: 10 sitting, 1 mixed, 20 walking and 4 that are not all labelled.
        own = [*range(2 * number, 2 * number + 2), *range(11 + 4 * number, 15 + 4 * number)]
        assert list(fold.test) == [35 * recording + row for recording in range(9) for row in own]


@pytest.mark.parametrize(("protocol", "walking"), [("random_split", 126), ("balanced_split", 63)])
def test_a_split_trains_on_70_percent_of_each_class_or_of_the_smallest(protocol, walking):
    assert len(Design(protocol).folds) == 1
    design = Design(protocol, folds=3)
    assert len({fold.train.tobytes() for fold in design.folds}) == 3
    for fold in design.folds:
        assert design.classes(fold.train) == {"sitting": 63, "walking": walking}
        assert sorted([*fold.train, *fold.test]) == list(design.scored)


@pytest.mark.parametrize(
    "protocol", ["kfold", "position_kfold", "group_kfold", "random_split", "balanced_split"]
)
def test_the_seed_decides_the_draw(protocol):
    index = make_index()
    draws = [Design(protocol, index, seed).folds[0].test.tobytes() for seed in (0, 0, 1, 2, 3)]
    assert draws[0] == draws[1]
    assert len(set(draws)) > 1


@pytest.mark.parametrize(("trained", "tested"), list(product(PLACES, PLACES)))
def test_a_transfer_between_positions_still_holds_the_person_out(trained, tested):
    assert Design("loso", train_on=trained, test_on=tested).sides() == [
        (of(but(PEOPLE, person), [trained]), {(person, tested)}) for person in PEOPLE
    ]


def test_a_transfer_between_datasets_trains_on_all_of_the_other():
    def sides(trained, tested):
        return Design("loso", transfer="dataset", train_on=trained, test_on=tested).sides()

    assert sides("home", "lab") == [(of("a", PLACES), of(person, PLACES)) for person in "bc"]
    assert sides("lab", "home") == [(of("bc", PLACES), of("a", PLACES))]
    assert sides("lab", "lab") == [(of("c", PLACES), of("b", PLACES)), (of("b", PLACES), of("c", PLACES))]
    with pytest.raises(UnavailableError, match="leaves no windows"):
        sides("home", "home")


@pytest.mark.parametrize("protocol", [*PROTOCOLS, *HOLD_OUT])
def test_no_window_is_on_both_sides_and_no_unscored_one_on_either(protocol):
    index = make_index(units=ALL - {("b", "hand")})
    index.recordings[0]["model"] = "new"
    index.recordings[6]["orientation"] = "upright"
    design = Design(protocol, index)
    for fold in design.folds:
        assert not set(fold.train) & set(fold.test)
        assert {*fold.train, *fold.test} <= set(design.scored)


@pytest.mark.parametrize(
    ("how", "sitting", "walking"), [("none", 40, 80), ("classes", 40, 40), ("oversample", 80, 80)]
)
def test_balancing_draws_only_from_the_training_side(how, sitting, walking):
    design = Design("loso", make_index(units=ALL - of("bc", ["bag"])))
    train = design.folds[0].train
    rows = balanced(train, design.index, design.labels, how, 0)
    assert design.classes(rows) == {"sitting": sitting, "walking": walking}
    assert set(rows) <= set(train)
    assert len(set(rows)) == 40 + walking


def test_balancing_over_positions_gives_each_pair_the_rarest_ones_count():
    design = Design("loso", make_index(units=ALL - {("b", "bag")}))
    train = design.folds[0].train
    rows = balanced(train, design.index, design.labels, "classes_and_positions", 0)
    pairs = zip(design.labels.codes[rows], design.index.attribute("position")[rows], strict=True)
    assert Counter(pairs) == dict.fromkeys(product((0, 1), PLACES), 10)
    assert len(set(rows) & set(train)) == 60


def test_a_rare_unknown_activity_does_not_shrink_the_balanced_split():
    labels = np.repeat([0, 1, 2], [110, 210, 30])
    sensors, who = {"acc": np.zeros((len(labels), 3))}, {"subject": "a", "position": "bag"}
    recording = Recording(
        "r", "a", "bag", 10, sensors, labels, ("sitting", "walking", "lying"), attributes=who
    )
    design = Design("balanced_split", index_windows([recording], SignalSpec(rate_hz=10)), unknown="lying")
    assert np.bincount(design.labels.codes[design.folds[0].train]).tolist() == [7, 7]
