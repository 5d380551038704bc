"""Warnings about the weights of `weigh`, its clusters, and its replicate weights."""

from collections.abc import Sequence

from .._messages import Note, listing
from .._typing import Floats, Ints

# With fewer clusters than this, a variance summed over them is too unsteady to trust.
_FEW_CLUSTERS = 30
# Replicates that keep less than this share of the variance give standard errors 5% too small.
_LEAST_VARIANCE_KEPT = 0.9


def cluster_notes(clusters: Ints | None) -> list[Note]:
    """A warning if nonprob has few clusters. `clusters` numbers each row's cluster from 0."""
    if clusters is None or clusters.max() + 1 >= _FEW_CLUSTERS:
        return []
    text = f"With {clusters.max() + 1} clusters in nonprob the intervals are rough."
    return [Note(text, serious=True, kind="few_nonprob_clusters")]


def lone_levels_note(covariate: str, count: int, clustered: bool, factor: float | None) -> Note:
    """The warning that `count` levels have a single row, or a single cluster if `clustered`.

    `factor` is what nonprob's variance was multiplied by, or None if no factor would do.
    """
    text = (
        f"{count:,} levels of {covariate} have a single {'cluster' if clustered else 'row'} in "
        "nonprob. The weights fit them exactly, so the data do not show how much they vary. "
    )
    if factor is None:
        text += "Too few other levels remain to tell, so the standard errors are far too small. "
    else:
        text += (
            "They are taken to vary as the other levels do, which multiplies nonprob's part of "
            f"every variance by {factor:.2f}. "
        )
    text += "Use a coarser margin" + (", or smaller clusters." if clustered else ".")
    return Note(text, serious=True, kind="lone_levels")


def raking_instead_note(covariates: Sequence[str]) -> Note:
    """The warning that no logistic weights exist, because of these covariates."""
    text = (
        f"No logistic weights exist, since they exceed 1 and nonprob already has as much of "
        f"{listing(covariates) or 'some term'} as the reference gives the population. These are "
        "raking weights instead. Check that the reference is in population units."
    )
    return Note(text, serious=True, kind="raking_instead")


def capped_replicate_notes(capped: Floats, wanted: Floats) -> list[Note]:
    """A warning if keeping replicate weights positive loses much of the variance.

    `wanted` is the standard deviation that each row's replicate weight should have, and `capped`
    the one that it gets.
    """
    if capped @ capped >= _LEAST_VARIANCE_KEPT * (wanted @ wanted):
        return []
    text = (
        "A few rows have so much weight that the replicates understate the variance. Bound the "
        "weights, or merge rare levels."
    )
    return [Note(text, serious=True, kind="capped_replicates")]
