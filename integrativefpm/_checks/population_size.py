"""Warnings that the reference's weights may not count the population."""

from .._messages import Note
from .._typing import Floats

# A register may hold most of a population. But if nonprob is over this share of the reference's
# total, that total is more likely a set of quotas, or weights that were scaled to the sample.
_NEARLY_ALL = 0.8
# Quotas add up to a round number, a multiple of `_ROUND`, and may be far from filled. A table with
# such a total is doubted from this lower share.
_OF_ROUND_TOTAL, _ROUND = 0.5, 100
# A design weight counts at least the unit itself. Adjustment can push a few below 1, but not
# this share of them.
_MOST_BELOW_ONE = 0.2
# Chance does not put the sum of the design weights further than this factor from the true size.
_SIZE_FACTOR = 1.5

_KIND = "population size"


def uncounted_population_notes(
    weights: Floats, nonprob_rows: float, is_survey: bool, advice: str
) -> list[Note]:
    """A warning if these weights, for which no `population_size` was given, seem too small.

    The standard error shrinks as nonprob nears the whole population, so a total that is too small
    gives an interval that is too short. `advice` says how to count the population.
    """
    total = weights.sum()
    could_be_quotas = not is_survey and (weights != 1).any() and round(total) % _ROUND == 0
    if nonprob_rows > (_OF_ROUND_TOTAL if could_be_quotas else _NEARLY_ALL) * total:
        text = (
            f"The {nonprob_rows:,.0f} rows of nonprob are taken for {nonprob_rows / total:.0%} of "
            f"a population of {total:,.0f}, which makes the standard error small. {advice}. If "
            f"that is the population, population_size={total:.0f} confirms it."
        )
        return [Note(text, serious=True, kind="quotas")]
    if is_survey and (below := (weights < 1).mean()) > _MOST_BELOW_ONE:
        text = (
            f"{below:.0%} of the weights of prob are below 1, so they do not count population "
            f"units, and the standard error is too small. {advice}."
        )
        return [Note(text, serious=True, kind=_KIND)]
    return []


def known_size_notes(total: float, known_size: float) -> list[Note]:
    """A warning if ``hajek=False`` divides by a size that is far from the weights' `total`."""
    if 1 / _SIZE_FACTOR < total / known_size < _SIZE_FACTOR:
        return []
    text = (
        f"The weights sum to {total:,.0f}, but hajek=False divides by {known_size:,.0f}, so the "
        "estimate is off by about that ratio."
    )
    return [Note(text, serious=True, kind=_KIND)]
