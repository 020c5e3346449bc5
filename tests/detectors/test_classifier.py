import numpy as np
import pytest

from driftwire import SPC, JITClassifier

NEVER = 10**6  # a training length at which the ICI test stays out of the way


def two_classes(shifts, length, seed=0):
    random = np.random.default_rng(seed)
    labels = random.integers(0, 2, len(shifts) * length)
    return random.normal(4 * labels + np.repeat(shifts, length), 3**0.5), labels


@pytest.mark.parametrize("k", [1, 7])
def test_it_votes_like_a_literal_search_of_its_newest_examples(k):
    random = np.random.default_rng(0)
    readings, labels = random.normal(size=(400, 3)), random.integers(0, 2, 400)
    predicted = JITClassifier(capacity=50, k=k, standardise=False, training=NEVER).update_many(
        readings, labels
    )
    assert predicted[0] is None
    for i in range(k, 400):
        held = np.arange(max(0, i - 50), i)
        nearest = held[np.argsort(((readings[held] - readings[i]) ** 2).sum(axis=1))[:k]]
        assert predicted[i] == np.bincount(labels[nearest]).argmax()


def test_k_is_chosen_by_leave_one_out_and_then_grows():
    readings, labels = two_classes([0], 500)
    classifier = JITClassifier(training=NEVER)
    classifier.update_many(readings[:256], labels[:256])
    distances = np.abs(readings[:256, None] - readings[:256]) + np.diag(np.full(256, np.inf))
    neighbours = labels[np.argsort(distances, axis=1)]
    errors = {k: ((neighbours[:, :k].mean(axis=1) > 0.5) != labels[:256]).sum() for k in range(31, 0, -2)}
    chosen = min(errors, key=errors.get)
    assert classifier.neighbours == chosen > 1
    classifier.update_many(readings[256:], labels[256:])
    assert classifier.neighbours == int(chosen * (500 / 256) ** (4 / 5)) | 1


@pytest.mark.parametrize("capacity", [64, 1000])
def test_forgetting_keeps_only_the_later_examples(capacity):
    classifier = JITClassifier(capacity=capacity, training=NEVER)
    classifier.update_many(np.arange(300) % 10, ["old"] * 280 + ["new"] * 20)
    assert classifier.examples == min(capacity, 300)
    classifier.forget(280)
    assert (classifier.examples, set(classifier.update_many(np.arange(10)))) == (20, {"new"})
    classifier.forget(10**9)
    assert (classifier.examples, classifier.update(1.0)) == (0, None)


def test_it_recovers_from_a_change_with_one_label_in_five():
    readings, labels = two_classes([0, 6], 4000)
    given = [label if i % 5 == 0 else None for i, label in enumerate(labels)]
    adaptive, plain = JITClassifier(capacity=5000), JITClassifier(capacity=5000, training=NEVER)
    errors = [np.mean(c.update_many(readings, given)[-2000:] != labels[-2000:]) for c in (adaptive, plain)]
    assert errors[0] < 0.15 < 0.2 < errors[1]
    assert 4000 <= adaptive.change[1] <= adaptive.change[0] < 4300


def test_spc_notices_a_swap_of_labels_in_its_errors():
    readings, labels = two_classes([0, 0], 1500)
    labels[1500:] ^= 1
    wrong = np.array(JITClassifier().update_many(readings, labels)) != labels
    assert any(1500 <= change.index < 1600 for change in SPC().update_many(wrong).changes)


def test_the_units_of_a_field_do_not_matter():
    signal, labels = two_classes([0], 600)
    readings = np.c_[signal, np.random.default_rng(1).normal(size=600)]
    plain, scaled = (
        JITClassifier().update_many(x, labels) for x in (readings, readings * [1e-9, 1e9] + [0, 1e12])
    )
    assert plain[5:] == scaled[5:]
    assert np.mean(plain[100:] != labels[100:]) < 0.17


def test_one_by_one_with_save_and_restore_equals_one_batch():
    readings, labels = two_classes([0, 8], 600)
    given = [("low", True, None)[2 if i % 3 else label] for i, label in enumerate(labels)]
    whole, single = JITClassifier(capacity=100), JITClassifier(capacity=100)
    expected, predicted = whole.update_many(readings, given), []
    for reading, label in zip(readings, given, strict=True):
        single = JITClassifier.restore(single.save())
        predicted.append(single.update(reading, label))
    assert predicted == expected
    assert single.change == whole.change is not None
    assert single.save() == whole.save()


@pytest.mark.parametrize(
    ("readings", "labels", "message"),
    [
        ([1, 2], ["a"], "2 readings and 1 labels"),
        ([1], [0.5], "a label must be"),
        ([np.nan], ["a"], "not finite"),
        (range(257), range(257), "at most 256"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_taken(readings, labels, message):
    classifier = JITClassifier()
    with pytest.raises(ValueError, match=message):
        classifier.update_many(readings, labels)
    assert classifier.save() == JITClassifier().save()
