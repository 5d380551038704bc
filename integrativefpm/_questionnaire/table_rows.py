"""The rows of a question's table, in the one form that `crosstab` estimates.

Every row is a weighted mean. A share or a net is the mean of ones and zeros.
"""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from .._typing import Floats, Ints


class Row(NamedTuple):
    """What a row is called. `item` is its column's wording, in a question of several columns."""

    answer: Any
    statistic: Literal["share", "net", "mean"]
    item: str = ""


class Block(NamedTuple):
    """Rows that depend on the same response, such as the answers, nets and mean of one column.

    Attributes
    ----------
    responses
        For each respondent, the number of their response, or -1 if they gave none.
    values
        (rows, responses): what each response counts for in each row. NaN puts it outside that
        row's base. For a five-point scale, the top-two net is ``[0, 0, 0, 1, 1]``.
    """

    rows: list[Row]
    responses: Ints
    values: Floats


class Table(NamedTuple):
    """A question's rows, and the sentences under them that tell a client how they were counted."""

    blocks: list[Block]
    footnotes: Sequence[str] = ()


MEAN = "Mean"
