"""The size of the population, and whether the reference can be taken at its word on it."""

from .._messages import Note
from .._references.design import Complete, Design, Poisson
from .._references.reference import Reference
from .._typing import Floats, Ints
from ..errors import DataError
from .arguments import DataArguments

# A register may hold most of a population, but a reference that is this near to the size of
# nonprob is more likely a set of quotas, or weights that were scaled to the sample.
_NEARLY_ALL = 0.8
# Quotas add up to a round number, and may be far from filled.
_OF_ROUND_TOTAL = 0.5
# Weights whose mean is this near to 1 were scaled to the size of their own sample.
_NEAR_ONE = 0.05


def scaled_weights(
    design: Design, prob_rows: Ints, counts: Floats, arguments: DataArguments, notes: list[Note]
) -> tuple[Design, Floats, float | None]:
    """The design, the weights in use and the known size, whose population must exceed nonprob."""
    size, hajek = arguments.population_size, arguments.hajek
    weights = design.weights[prob_rows]
    factor = size / weights.sum() if size and hajek else 1.0
    known_size = None
    total, sample = (weights * factor).sum(), counts.sum()
    if size and not hajek:
        # Dividing what is left of the weights by all of N would shrink the estimate.
        share = weights.sum() / design.weights.sum()
        known_size = float(size * share)
        if share < 1 - 1e-12:
            text = f"population_size was cut to {size * share:,.0f}, for the rows dropped."
            notes.append(Note(text))
        if not 2 / 3 < total / known_size < 1.5:
            text = (
                f"The weights sum to {total:,.0f}, but hajek=False divides by "
                f"{known_size:,.0f}, so the estimate is off by about that ratio."
            )
            notes.append(Note(text, serious=True))
    mean = design.weights[design.weights > 0].mean() * factor
    normalised = abs(mean - 1) < _NEAR_ONE and not isinstance(design, Complete)
    if size and hajek and mean < 1 and not isinstance(design, Complete):
        raise DataError(f"population_size ({size:,.0f}) is less than the rows of prob.")
    if min(total, known_size or total) <= sample or (normalised and not (size and hajek)):
        cause = "they average 1" if normalised else f"nonprob alone has {sample:,.0f} rows"
        if size and not hajek:
            fix = "With hajek=False they are not rescaled, so they must count population units"
        elif size:
            fix = "population_size must count the whole population, and not a sample"
        else:
            fix = _how_to_count(design)
        raise DataError(
            f"The weights of prob give a population of {min(total, size or total):,.0f}, but "
            f"{cause}. {fix}."
        )
    table = isinstance(design, Complete) and (weights != 1).any()
    most = _OF_ROUND_TOTAL if table and round(total) % 100 == 0 else _NEARLY_ALL
    if sample > most * total and not size:
        text = (
            f"The {sample:,.0f} rows of nonprob are taken for {sample / total:.0%} of a population "
            f"of {total:,.0f}, which makes the standard error small. {_how_to_count(design)}. If "
            f"that is the population, population_size={total:.0f} confirms it."
        )
        notes.append(Note(text, serious=True))
    elif not (size or isinstance(design, Complete)) and (below := (weights < 1).mean()) > 0.2:
        text = (
            f"{below:.0%} of the weights of prob are below 1, so they do not count population "
            f"units, and the standard error is too small. {_how_to_count(design)}."
        )
        notes.append(Note(text, serious=True))
    scaled = Poisson(design.weights * factor) if isinstance(design, Poisson) else design
    return scaled, weights * factor, known_size


def counts_population(reference: Reference, nonprob_rows: float) -> bool:
    """Whether a reference counts the population, rather than giving only its shares.

    Margins in percent do not, and nor does a survey whose weights were scaled to average 1.
    """
    if reference.totals is not None:
        return reference.totals._size is not None
    weights = reference.design.weights
    normalised = abs(weights[weights > 0].mean() - 1) < _NEAR_ONE
    return weights.sum() > nonprob_rows and (
        isinstance(reference.design, Complete) or not normalised
    )


def _how_to_count(design: Design) -> str:
    """Advice for a reference that does not count the population's units."""
    ones = bool((design.weights[design.weights > 0] == 1).all())
    if isinstance(design, Complete) and ones:
        return (
            "If prob is a table of cells, pass Census(frame, counts='column'); if it is a sample, "
            "pass its design weights"
        )
    if isinstance(design, Complete):
        return "If the counts are quotas, shares or thousands, pass the true population_size"
    census = ", or Census(frame) if prob is the whole population"
    if not ones:
        census = ". Census(frame) would ignore them, and is only for a list of every unit"
    return f"If the weights were scaled to a sample, pass the true population_size{census}"
