"""The size of the population, and the reference's weights on that scale."""

from .._checks.population_size import known_size_notes, uncounted_population_notes
from .._messages import Note
from .._references.design import Complete, Design, Poisson
from .._references.reference import Reference
from .._typing import Floats, Ints
from ..errors import DataError
from .arguments import DataArguments

# A survey's weights whose mean is this near to 1 were scaled to the size of their own sample.
_NEAR_ONE = 0.05
# The rows in use are all of the reference if their share of its weight misses 1 only by rounding.
_ROUNDING = 1e-12


def scaled_weights(
    design: Design, prob_rows: Ints, counts: Floats, arguments: DataArguments, notes: list[Note]
) -> tuple[Design, Floats, float | None]:
    """The design, the weights of the `prob_rows` in use, and the known size of the population.

    `population_size` rescales the weights to sum to it. With ``hajek=False`` it leaves them as
    they are, and becomes the known size that the estimate divides by; otherwise that is None.
    The population must be larger than nonprob, whose rows have these `counts`. Doubts about it
    are added to `notes`.
    """
    size, weights = arguments.population_size, design.weights[prob_rows]
    is_survey, rescaled = not isinstance(design, Complete), bool(size and arguments.hajek)
    factor = size / weights.sum() if size and rescaled else 1.0
    total, nonprob_rows, known_size = (weights * factor).sum(), counts.sum(), None
    if size and not rescaled:
        # Dividing what is left of the weights by all of N would shrink the estimate.
        share = weights.sum() / design.weights.sum()
        known_size = float(size * share)
        if share < 1 - _ROUNDING:
            text = f"population_size was cut to {known_size:,.0f}, for the rows dropped."
            notes.append(Note(text))
        notes += known_size_notes(total, known_size)
    if rescaled and is_survey and _mean_weight(design) * factor < 1:
        raise DataError(f"population_size ({size:,.0f}) is less than the rows of prob.")
    normalised = _averages_one(design, factor)
    if min(total, known_size or total) <= nonprob_rows or (normalised and not rescaled):
        cause = "they average 1" if normalised else f"nonprob alone has {nonprob_rows:,.0f} rows"
        if rescaled:
            fix = "population_size must count the whole population, and not a sample"
        elif size:
            fix = "With hajek=False they are not rescaled, so they must count population units"
        else:
            fix = _how_to_count(design)
        raise DataError(
            f"The weights of prob give a population of {min(total, size or total):,.0f}, but "
            f"{cause}. {fix}."
        )
    if not size:
        notes += uncounted_population_notes(weights, nonprob_rows, is_survey, _how_to_count(design))
    # Only a Poisson design reads its inclusion probabilities off the weights' scale.
    scaled = Poisson(design.weights * factor) if isinstance(design, Poisson) else design
    return scaled, weights * factor, known_size


def counts_population(reference: Reference, nonprob_rows: float) -> bool:
    """Whether a reference counts the population, rather than giving only its shares.

    Margins in percent do not, and nor does a survey whose weights were scaled to average 1.
    """
    if reference.totals is not None:
        return reference.totals._size is not None
    return reference.design.weights.sum() > nonprob_rows and not _averages_one(reference.design)


def _mean_weight(design: Design) -> float:
    """The mean of the weights that are above 0."""
    return float(design.weights[design.weights > 0].mean())


def _averages_one(design: Design, factor: float = 1.0) -> bool:
    """Whether this is a survey whose weights, times `factor`, have a mean of about 1."""
    return not isinstance(design, Complete) and abs(_mean_weight(design) * factor - 1) < _NEAR_ONE


def _how_to_count(design: Design) -> str:
    """Advice for a reference that does not count the population's units."""
    all_ones = bool((design.weights[design.weights > 0] == 1).all())
    if isinstance(design, Complete) and all_ones:
        return (
            "If prob is a table of cells, pass Census(frame, counts='column'); if it is a sample, "
            "pass its design weights"
        )
    if isinstance(design, Complete):
        return "If the counts are quotas, shares or thousands, pass the true population_size"
    advice = "If the weights were scaled to a sample, pass the true population_size"
    if all_ones:
        return f"{advice}, or Census(frame) if prob is the whole population"
    return f"{advice}. Census(frame) would ignore them, and is only for a list of every unit"
