"""The definitions of a non-answer and of a missing-value code, and the matching of labels."""

import numpy as np
import pytest

from integrativefpm._frames.labels import match_labels
from integrativefpm._frames.non_answers import is_missing_code, non_answer_reason

LABELS = {
    "refused": (
        "Refused; REFUSED ; Ref; DK/Ref (VOL.); (VOL) Don't know/Refused; Don’t know/Refused; "
        "Prefer not to say; I'd rather not say; I prefer not to answer; No answer; -9. Refused; "
        "Refused all items in set; Decline to state; Not stated; Skipped; prefer_not_to_say; "
        "Don't know / no answer; Refused (do not read); Missing; I do not wish to answer; DK-REF"
    ),
    "dont_know": "Don't know; dont know; Do not know; DK; D/K; I don't know; Can't remember; DK/NA",
    "unsure": "Not sure; Unsure; No opinion; I'm not sure; Can't choose",
    "not_asked": "Not asked; Not applicable; Item not applicable; N/A; Inapplicable; Valid skip",
    None: (
        "Male; None; No; Other; Other/Don't know/Refused (VOL.); Refused treatment; Volunteered; "
        "No preference (VOL.); Agnostic (not sure if there is a God); Not at all; Did not vote; "
        "Undecided; Reform; No religion; 99; None of these; Prefer to self-describe; Not married"
    ),
}


@pytest.mark.parametrize("reason", LABELS)
def test_labels_get_their_reason(reason):
    labels = LABELS[reason].split("; ")
    assert [label for label in labels if non_answer_reason(label) != reason] == []


def test_further_labels_and_codes_can_be_declared():
    also = ["Weiß nicht", 99]
    found = [non_answer_reason(label, also) for label in (" WEISS NICHT", 99.0, "99", "Ja", 9)]
    assert found == ["refused", "refused", "refused", None, None]


def test_missing_codes():
    codes = [7, 9, 77, 96, 98, 99, 888, 997, 9999, 99.9, 999.99, -1, -6, -9, -99, np.float64(99)]
    assert all(map(is_missing_code, codes))
    assert not any(map(is_missing_code, [0, 1, 6, 10, 55, 95, 100, 9.9, -10, -0.5, np.nan]))


@pytest.mark.parametrize(
    ("labels", "levels", "places"),
    [
        (["north ", "04", 4.0, "west"], [4, "North"], [1, 0, 0, -1]),
        (["a", "A", " a"], ["A", "a"], [1, 0, -1]),
        ([True, np.False_], ["No", "Yes"], [1, 0]),
        (["yes", "true"], [False, True], [1, 1]),
        (["true"], ["Yes", "No"], [-1]),
        ([("F", "01")], [("m", 1), ("f", 1)], [1]),
        (["12345678901234567891"], [12345678901234567890, 12345678901234567891], [1]),
    ],
)
def test_matching_of_labels(labels, levels, places):
    assert match_labels(labels, levels).tolist() == places
