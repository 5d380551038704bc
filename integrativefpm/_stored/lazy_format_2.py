"""Opening the results on lazy tables that release 1.1 stored."""

from .tree import State

# The name of an index that held how many of a lazy table's rows each row of its stand-in was.
_STANDS_FOR = "rows of the lazy table"


def lazy_samples_fields(state: State) -> State:
    """Those numbers of rows are now the field `stands_for`."""
    if "stands_for" in state:
        return state
    indexes = [frame.index for frame in state["frames"]]
    sizes = tuple(index.to_numpy() if index.name == _STANDS_FOR else None for index in indexes)
    return state | {"stands_for": sizes}


def streamed_means_fields(state: State) -> State:
    """The field `sampled_weights` is now `subsample_weights`."""
    return {name.replace("sampled_", "subsample_"): value for name, value in state.items()}
