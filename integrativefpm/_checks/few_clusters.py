"""Whether a few clusters carry the variance that the reference survey adds to an estimate."""

from typing import Protocol

from .._messages import Note
from .._typing import Floats

# The warning needs fewer effective degrees of freedom than this, and fewer than half of the
# design's own. The survey must also give more than `_LEAST_SHARE` of the variance.
# benchmarks/few_clusters.py measures how often these limits warn, and the coverage then.
_FEW_DEGREES = 15
_LEAST_SHARE = 0.25


class _Design(Protocol):
    """What this check needs of a reference's design."""

    @property
    def degrees_of_freedom(self) -> int | None: ...

    def effective_degrees(self, values: Floats) -> float | None: ...


def few_cluster_notes(design: _Design, values: Floats, v1: float, v2: float) -> list[Note]:
    """A warning if the survey's variance matters, and rests on far fewer clusters than it has.

    `v1` and `v2` are the parts of the estimate's variance from the survey and from nonprob.
    `values` has the influence of each of the design's rows on the estimate, 0 for those not in use.
    """
    nominal = design.degrees_of_freedom
    if nominal is None or v1 <= _LEAST_SHARE * (v1 + v2):
        return []
    degrees = design.effective_degrees(values)
    if degrees is None or degrees >= min(_FEW_DEGREES, nominal / 2):
        return []
    text = (
        f"A few clusters of prob carry {v1 / (v1 + v2):.0%} of the variance: its {nominal:,} "
        f"degrees of freedom are worth about {max(degrees, 1):.0f}. The interval is likely too "
        "short; with very unequal clusters, 95% intervals can cover under 85%. A census or "
        "published margins avoid this."
    )
    return [Note(text, serious=True, kind="few clusters")]
