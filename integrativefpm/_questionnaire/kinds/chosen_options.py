"""Who chose which options of a select-all question, whatever form the data have."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._memory import require_memory
from ..._typing import Bools
from ..column_answers import Answers


class Choices(NamedTuple):
    """`chosen` and `shown` are (respondents, options). `options` is made by `option_list`."""

    options: Answers
    chosen: Bools
    shown: Bools
    footnotes: list[str]

    def rearranged(self, options: Answers) -> "Choices":
        """The same choices after the options were relabelled, merged or put in order.

        ``options.given`` has the new position of each former option.
        """
        shape = len(self.chosen), len(options.labels)
        chosen, shown = np.zeros(shape, dtype=bool), np.zeros(shape, dtype=bool)
        for old, new in enumerate(options.given):
            chosen[:, new] |= self.chosen[:, old]
            shown[:, new] |= self.shown[:, old]
        added = np.setdiff1d(np.arange(shape[1]), options.given)  # named by the order alone
        shown[:, added] = self.shown.any(axis=1, keepdims=True)
        renewed = option_list(options.labels, options.aliases, options.declared)
        return Choices(renewed, chosen, shown, self.footnotes)


def option_list(labels: list[Any], aliases: Mapping[Any, Any], declared: bool) -> Answers:
    """Options as `Answers` in which each is given once, so that ``given`` tracks where they go."""
    return Answers(np.arange(len(labels)), labels, aliases, declared)


def require_room(rows: int, options: int) -> None:
    """Refuse a question whose table of numbers, at about 24 bytes a cell, cannot fit in memory."""
    what = f"{options:,} options for {rows:,} rows"
    require_memory(24.0 * rows * options, what, "Use fewer options.")
