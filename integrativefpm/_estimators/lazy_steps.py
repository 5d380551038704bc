"""To be deleted once calibration.py uses `steps.open_route`."""

from .._inference.means import Means
from .._samples.samples import Samples
from .._solvers.fit import Fit
from .options import Options
from .steps import open_route


def on_every_row(samples: Samples, fit: Fit) -> Means:
    return open_route("", samples, None, Options()).means(samples, fit)
