"""A fit's weights for rows that it has not seen."""

from typing import Any

import numpy as np
import pandas as pd

from .._samples.samples import Samples
from .._solvers.fit import Fit, WeightRule
from .._tables.columns import Columns, as_frame
from ..errors import DataError


def weights_for(samples: Samples, fit: Fit, table: Any) -> Any:
    """A Series on the table's index, which is NaN for a row that the fit would have dropped."""
    # The joint equations' score is always logistic.
    rule = fit.rule or (WeightRule("logit", fit.alpha) if fit.alpha and not fit.own_size else None)
    if samples.coding is None:
        raise DataError("This result was stored before weights_for existed. Fit it again.")
    if rule is None:
        raise DataError(
            "These weights are not a function of the formula's terms alone, so other rows have "
            "none. weights_for needs a sampling score other than 'odds', or linear or raking "
            "calibration; and of weigh, no flexible, and any base_weights as a column's name."
        )
    frame = as_frame(table, "table")
    x, usable = samples.encode(frame)
    base = Columns(frame, "table").weights(rule.base, "base_weights")[0] if rule.base else 1.0
    weights = rule(x, base) * (samples.counts.sum() / samples.size if samples.infinite else 1)
    return pd.Series(np.where(usable, weights, np.nan), frame.index, name="weights")
