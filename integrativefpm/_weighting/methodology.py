"""The statement of method that goes to a client with a weighted sample's figures.

It gives items 8, 9 and 11 of the disclosure checklist of the American Association for Public
Opinion Research: the sample's size and precision, the weighting, and the limits of the method. It
is for a reader who has never seen this package, so it names no argument and no formula.
"""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._inference.intervals import critical_value
from .._inference.thin_groups import THIN
from .._inference.total_error import TotalError
from .._inference.weighted_rows import WeightedRows
from .._references.design import Complete
from .._results.diagnostics import effective_size
from .._samples.coding import Coding
from .._samples.samples import Samples
from .._stored import stored
from ..errors import DataError
from .variance import Calibration

# A file's label for a column is often the whole question. A longer one is not used as a name.
_LONGEST_LABEL = 40
_METHODS = {
    "raking": "by raking",
    "linear": "by linear (regression) calibration",
    "logistic": "with a calibrated logistic model of who takes part",
}
_SOURCES = {
    "margins": "known population figures",
    "census": "a complete count of the population",
    "survey": "a probability survey with {:,} respondents",
}
_LIMITS = (
    "Like all surveys, this one is also subject to errors that are not measured here. They come "
    "from people whom it could not reach or who did not respond, from the wording and order of the "
    "questions, from inaccurate answers, from processing, and from any error in the figures used "
    "for weighting."
)


@stored()
class Recipe(NamedTuple):
    """How `weigh` made the weights.

    Attributes
    ----------
    method
        The method that was used in the end: "logistic", "raking" or "linear".
    bounds
        The limits on each weight over its starting weight, if any. An open side is infinite.
    base_weights, flexible
        Whether it started from the user's weights, and whether it balanced curves and pairs too.
    left_out
        How many respondents got no weight, such as those with a missing covariate.
    """

    method: str
    bounds: tuple[float, float] | None = None
    base_weights: bool = False
    flexible: bool = False
    left_out: int = 0


def statement(
    sample: WeightedRows,
    recipe: Recipe | None,
    labels: Mapping[str, str],
    unused: int,
    total_error: TotalError | None,
    source: str | None,
    alpha: float,
) -> str:
    """Three paragraphs: on the weighting, on precision, and on limits.

    `labels` has the file's wording of each column, `unused` counts the table's rows that got no
    weight, and `source` is the user's name for where the targets came from.
    """
    if not (source is None or isinstance(source, str)):
        raise DataError(f"source must be text, such as 'the 2023 census', not {source!r}.")
    size = [f"The results are based on {sample.counts.sum():,.0f} respondents."]
    if unused:
        records = "record was" if unused == 1 else "records were"
        size.append(f"A further {unused:,} {records} given no weight and left out.")
    if isinstance(sample, Calibration):
        weighting = _calibration(sample.samples, recipe, labels, source)
    else:
        basis = f", and are based on {source}" if source else ""
        weighting = [
            f"The weights were supplied with the data{basis}.",
            "They were used unchanged. For the variables and the population figures behind them, "
            "see the supplier's documentation.",
        ]
    paragraphs = size + weighting, _precision(sample, total_error, alpha), [_LIMITS]
    return "\n\n".join(" ".join(sentences) for sentences in paragraphs)


def _joined(words: Iterable[str], conjunction: str = "and") -> str:
    """The words as "a, b and c", without repeats."""
    *others, last = dict.fromkeys(words)
    return f"{', '.join(others)} {conjunction} {last}" if others else last


def _name(column: str, labels: Mapping[str, str]) -> str:
    """What to call a column: its file's label if that is a short phrase, or else its own name.

    A name such as "Q12" or "F_REGION" says nothing to a reader, so it gives way to any label.
    """
    label = " ".join(str(labels.get(column) or "").split())
    if label and len(label) <= _LONGEST_LABEL and not label.endswith("?"):
        return label.rstrip(".:")
    if label and re.search(r"\d|[A-Z]_", column):
        return f"\u201c{label}\u201d"
    return column.replace("_", " ")


def _calibration(
    samples: Samples, recipe: Recipe | None, labels: Mapping[str, str], source: str | None
) -> list[str]:
    """The sentences on what was weighted, to which targets, and how."""
    coding = samples.coding
    assert coding is not None  # only results from before `weigh` existed lack it

    # A factor is named by its columns, and an interaction reads "age by sex".
    names = [" by ".join(_name(own, labels) for own in columns) for columns, _, _ in coding.factors]
    terms = {
        ":".join(coding.factors[i][2] for i in term): " by ".join(
            dict.fromkeys(names[i] for i in term)
        )
        for term in coding.terms[0]
    }
    if not terms:
        return ["The sample was not adjusted for any characteristic of the respondents."]
    how = f" {_METHODS[recipe.method]}" if recipe else ""
    sentences = [
        f"The sample was weighted{how} to match the population on {_joined(terms.values())}."
    ]
    sentences.append(_targets(samples, terms, source))
    if not samples.infinite:
        sentences.append(f"The weights add up to a population of {samples.size:,.0f}.")
    sentences += _options(recipe) if recipe else []
    sentences += _categories(coding, names)
    if samples.filling:
        sentences.append(
            "Where an answer needed for the weighting was missing, it was predicted from the other "
            "answers, for the weighting only."
        )
    return sentences


def _targets(samples: Samples, terms: Mapping[str, str], source: str | None) -> str:
    """Where the population figures came from. `terms` has the words for each term."""
    if not samples.sources:
        kind = "census" if isinstance(samples.design, Complete) else "survey"
        what = _SOURCES["margins" if samples.margins_only else kind].format(len(samples.prob_rows))
        return f"The targets come from {f'{source} ({what})' if source else what}."
    parts = []
    for own in samples.sources:
        if words := [terms[term] for term in own.terms if term in terms]:
            what = _SOURCES[own.description.split()[0]].format(own.rows)
            parts.append(f"for {_joined(words)}, {what}")
    return f"The targets come from {source or 'these sources'}: {'; '.join(parts)}."


def _categories(coding: Coding, names: Sequence[str]) -> list[str]:
    """The sentences on categories that were merged or left out. `names` has each factor's words."""
    merged, uncovered = [], []
    for name, (_, _, label), codes in zip(names, coding.factors, coding.codes, strict=True):
        kept = [code for code in (codes or {}).values() if code >= 0]
        if len(set(kept)) < len(kept):
            merged.append(name)
        shares = coding.reference_shares.get(label, {})
        lost = [
            str(level)
            for level, share in shares.items()
            if share and codes and codes.get(level) == -1
        ]
        if lost:
            uncovered.append(f"{name} is {_joined(lost, 'or')}")
    sentences = []
    if merged:
        sentences.append(
            f"Some categories of {_joined(merged)} were combined for the weighting, since either "
            "the sample or the population figures lacked them."
        )
    if uncovered:
        sentences.append(f"The results do not cover people whose {' or whose '.join(uncovered)}.")
    return sentences


def _options(recipe: Recipe) -> list[str]:
    """The sentences on starting weights, bounds, and curves."""
    sentences = []
    if recipe.base_weights:
        sentences.append("The adjustment started from weights that were supplied with the sample.")
    if recipe.bounds:
        low, high = recipe.bounds
        limits = [f"at least {low:g}"] if math.isfinite(low) else []
        limits += [f"at most {high:g}"] if math.isfinite(high) else []
        start = "its starting value" if recipe.base_weights else "the average weight"
        if limits:
            sentences.append(f"Each weight was held to {_joined(limits)} times {start}.")
    if recipe.flexible:
        sentences.append(
            "The weights also match, approximately, the shapes of those characteristics' "
            "distributions and their combinations in pairs."
        )
    return sentences


def _precision(sample: WeightedRows, total_error: TotalError | None, alpha: float) -> list[str]:
    """The design effect, a margin of error, and how the intervals were made."""
    rows = sample.counts.sum()
    effective = effective_size(sample.weights / sample.counts, sample.counts)
    margin = 100 * critical_value(alpha, sample.degrees) * np.sqrt(0.25 / effective)
    points = f"{margin:.1f}" if margin >= 0.1 else f"{margin:.1g}"
    level, calibrated = f"{100 * (1 - alpha):g}%", isinstance(sample, Calibration)
    sentences = [
        f"The unequal weights give a design effect of {rows / effective:.2f} (Kish's formula), and "
        f"an effective sample size of {effective:,.0f}.",
        f"Allowing for that, the {'modelled ' if calibrated else ''}margin of sampling error for a "
        f"result of 50% in the whole sample is plus or minus {points} "
        f"percentage points, at the {level} confidence level.",
    ]
    counted = ["the weighting" if calibrated else "the unequal weights (taken as fixed)"]
    if sample.clusters is not None:
        counted.insert(0, f"the grouping of respondents in {sample.clusters.max() + 1:,} clusters")
        sentences.append("That figure does not allow for clustering, which may make it larger.")
    if isinstance(sample, Calibration) and not isinstance(sample.samples.design, Complete):
        counted.append("the sampling error of the targets")
    sentences += [
        "The interval of each result is computed by Taylor linearisation, and allows for "
        f"{_joined(counted)}.",
        f"Subgroups have wider intervals, and results from under {THIN} effective respondents "
        "should be read with caution.",
    ]
    if calibrated:
        sentences.append(
            "The sample is not treated as a random one, so these measures rest on a model. It "
            "assumes that, among people alike in the characteristics weighted for, taking part is "
            "unrelated to the answers. The margin then says how far a result would vary if the "
            "survey were repeated in the same way."
        )
    else:
        sentences.append(
            "These measures treat the respondents as a random sample. If they were not chosen at "
            "random, the measures assume that the weights remove all the bias from who took part."
        )
    if total_error:
        sentences.append(total_error.describe(alpha))
    elif calibrated:
        sentences.append(
            "The assumption was not tested, and the intervals leave out any bias that remains, "
            "which can be several times the margin of sampling error."
        )
    return sentences
