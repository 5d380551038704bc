"""Whether a few clusters carry the variance that the reference survey adds to an estimate."""

from .._messages import Note
from .._references.design import Design
from .._typing import Floats

# benchmarks/few_clusters.py measures how often these limits warn, and the coverage then.
_FEW = 15
_LEAST_SHARE = 0.25


def few_cluster_notes(design: Design, values: Floats, v1: float, v2: float) -> list[Note]:
    """A warning if V1 matters and rests on far fewer clusters than the design has.

    `values` is the estimate's influence on each of the design's n rows, 0 on those not in use.
    """
    nominal = design.degrees_of_freedom
    if nominal is None or v1 <= _LEAST_SHARE * (v1 + v2):
        return []
    degrees = design.effective_degrees(values)
    if degrees is None or degrees >= min(_FEW, nominal / 2):
        return []
    text = (
        f"A few clusters of prob carry {v1 / (v1 + v2):.0%} of the variance: its {nominal:,} "
        f"degrees of freedom are worth about {max(degrees, 1):.0f}. The interval is likely too "
        "short; with very unequal clusters, 95% intervals can cover only 80%. A census or "
        "published margins avoid this."
    )
    return [Note(text, serious=True)]
