"""The size of the population, and whether the reference can be taken at its word on it."""

from .._messages import Note
from .._references.design import Complete, Design, Poisson
from .._typing import Floats, Ints
from ..errors import DataError
from .arguments import DataArguments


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
    normalised = abs(mean - 1) < 0.05 and not isinstance(design, Complete)
    if size and hajek and mean < 1 and not isinstance(design, Complete):
        raise DataError(f"population_size ({size:,.0f}) is less than the rows of prob.")
    if min(total, known_size or total) <= sample or (normalised and not (size and hajek)):
        cause = "they average 1" if normalised else f"nonprob alone has {sample:,.0f} rows"
        if isinstance(design, Complete):
            fix = "A table of cells needs their counts, in units, or else population_size"
        elif size and not hajek:
            fix = "With hajek=False they are not rescaled, so they must count population units"
        else:
            fix = (
                "They must count population units: pass the true population_size to rescale "
                "them, or Census(frame) if prob is the whole population"
            )
        raise DataError(
            f"The weights of prob give a population of {min(total, size or total):,.0f}, but "
            f"{cause}. {fix}."
        )
    scaled = Poisson(design.weights * factor) if isinstance(design, Poisson) else design
    return scaled, weights * factor, known_size
