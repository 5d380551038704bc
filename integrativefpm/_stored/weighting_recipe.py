"""Release 1.1 stored how a sample was weighted only as a phrase. This reads the facts from it."""

import re

from .tree import FORMAT, State, build


def weighted_fields(state: State) -> State:
    """The fields of a `Weighted`, with the recipe that its phrase describes.

    The phrase is of the form "raking calibration, within 0.3 and 4 times the starting weight, from
    base weights, with curves and pairs".
    """
    if "_recipe" in state:
        return state
    phrase = state["_procedure"]
    bounds = re.search(r"within (\S+) and (\S+) times", phrase)
    recipe = {
        "method": phrase.split()[0],
        "bounds": bounds and (float(bounds[1]), float(bounds[2])),
        "base_weights": "from base weights" in phrase,
        "flexible": "with curves and pairs" in phrase,
    }
    return state | {"_recipe": build("Recipe", recipe, FORMAT)}
