"""A fit's weights for rows that it has not seen."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._frames.columns import Columns, as_frame
from .._lazy.engines import engine_for
from .._samples.coding import Coding
from .._samples.samples import Samples
from .._solvers.fit import Fit, WeightRule
from .._typing import Floats
from ..errors import DataError


def weights_for(samples: Samples, fit: Fit, table: Any) -> Any:
    """The weights that the `fit` gives to the rows of `table`; NaN for a row that it would drop.

    They are a Series on the table's index. For a lazy table, see `Engine.with_weights`.
    """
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
    # Without a population size, the weights are scaled to average 1.
    factor = samples.counts.sum() / samples.size if samples.infinite else 1.0
    weigh = partial(_weights, samples.coding, rule, factor)
    if engine := engine_for(table):
        needed = [*samples.coding.variables, *filter(None, [rule.base])]
        names = dict.fromkeys(map(engine.columns("the table").find, needed))
        return engine.with_weights(list(names) or engine.names[:1], weigh)
    frame = as_frame(table, "table")
    return pd.Series(weigh(frame), frame.index, name="weights")


def _weights(coding: Coding, rule: WeightRule, factor: float, frame: pd.DataFrame) -> Floats:
    """Code the rows of `frame` as the fit coded its own, and apply the `rule`, times `factor`."""
    x, usable = coding.encode(frame)
    base = Columns(frame, "table").weights(rule.base, "base_weights")[0] if rule.base else 1.0
    return np.where(usable, rule(x, base) * factor, np.nan)
