"""Warnings that a survey's design may not be what its description says.

benchmarks/reference_alarms.py measures how often they fire on designs that are rightly described.
"""

import numpy as np

from .._messages import Note
from .._typing import Floats

# In BRR a row's least replicate weight is 0, and in Fay's method it is rho times the full weight.
# A typical ratio between these limits is therefore Fay's.
_FAY_RATIOS = 0.1, 0.95
# A row's replicates average near its weight. The mismatch, summed over the rows, must be over this
# share of the total weight and this many standard errors of those averages.
_LEAST_MISMATCH, _MISMATCH_ERRORS = 0.1, 2.5

_KIND = "design"


def one_fpc_notes(
    fpc: float, strata: int, clustered: bool, implied: float, total_weight: float | None
) -> list[Note]:
    """A warning if one number as `fpc` was probably meant as the size of the population.

    It is taken as the number of clusters or units in each stratum, which makes `implied` units in
    all. The weights, where there are any, show which reading is nearer to the truth.
    """
    if total_weight is None and strata == 1:
        return []
    if total_weight is not None and abs(total_weight - implied) <= abs(total_weight - fpc):
        return []
    units = "clusters" if clustered else "units"
    where = f"each of the {strata:,} strata" if strata > 1 else "the population"
    text = (
        f"fpc={fpc:,.0f} is taken as the number of {units} in {where}, which makes about "
        f"{implied:,.0f} units in all. If it is the size of the population, give a column with "
        f"the number of {units} in each row's stratum instead."
    )
    return [Note(text, serious=True, kind=_KIND)]


def no_variance_note(fault: str) -> Note:
    """The warning for a design that gives no variance at all, for the reason `fault`."""
    return Note(f"{fault} The standard error lacks the survey's variance.", True, _KIND)


def fay_as_brr_notes(replicates: Floats, weights: Floats) -> list[Note]:
    """A warning if (rows, replicates) weights that were declared BRR look like Fay's."""
    used = weights > 0
    least = np.median(replicates.min(axis=1)[used] / weights[used])
    if not _FAY_RATIOS[0] < least < _FAY_RATIOS[1]:
        return []
    text = (
        f"BRR replicates have weights of 0, but these fall only to about {least:.2f} of the "
        "full weights, so the standard error is too small. Pass replicate_type='Fay' with the "
        "rho in the survey's documentation."
    )
    return [Note(text, serious=True, kind=_KIND)]


def other_weights_notes(replicates: Floats, weights: Floats) -> list[Note]:
    """A warning if the (rows, replicates) weights do not average to each row's own weight."""
    mismatch = np.abs(replicates.mean(axis=1) - weights).sum()
    if mismatch <= _LEAST_MISMATCH * weights.sum():
        return []
    if mismatch <= _MISMATCH_ERRORS * replicates.std(axis=1).sum() / np.sqrt(replicates.shape[1]):
        return []
    text = (
        f"A row's replicates should average its weight, but they miss it by "
        f"{mismatch / weights.sum():.0%}. If they belong to other weights, such as the "
        "household's, or are in another row order, the standard error is wrong."
    )
    return [Note(text, serious=True, kind=_KIND)]


def repeated_weights_note(name: object, removed: bool) -> Note:
    """That the replicate `name` is a copy of the full-sample weights, and what was done."""
    text = f"The {name} repeats the full-sample weights"
    if removed:
        return Note(f"{text}, so it was not counted as a replicate.", kind=_KIND)
    text += ". Counting it as a replicate changes the variance: leave it out of replicates."
    return Note(text, serious=True, kind=_KIND)


def several_families_note(families: str) -> Note:
    """That the replicates come from several `families` of columns, which are given in words."""
    return Note(f"The replicates are {families}", serious=True, kind=_KIND)


def part_of_family_note(found: str, others: list[str], pattern: str) -> Note:
    """That the replicates `found` leave out `others` of their family, which `pattern` matches."""
    text = (
        f"The replicates are {found}, without {len(others):,} more such as {others[-1]!r}. "
        f"A variance needs the whole set: pass replicates=r'^{pattern}$', or list the columns."
    )
    return Note(text, serious=True, kind=_KIND)
