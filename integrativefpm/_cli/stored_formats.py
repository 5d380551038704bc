"""The two formats that users store: the JSON and the weights file. docs/command.md has both."""

import json
import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from .._display.writing import csv_text
from .._results.result import Result
from ..errors import DataError
from .reports import Findings

FORMAT_VERSION = 1


def _record(found: Findings) -> dict[str, Any]:
    """One result as a JSON object, with its subgroups and whatever else was asked of it."""
    result, subgroups = found.result, found.subgroups
    record = result.to_frame().to_dict("records")[0] | {
        "total": result.total._asdict(),
        "alpha_selected": result.alpha_selected,
        "beta_selected": result.beta_selected,
        "notes": result.notes,
        "subgroups": [
            {"by": list(table.index.names), "level": list(level), **row}
            for table in subgroups
            for level, row in zip(
                table.index.to_frame().itertuples(index=False),
                table.drop(columns="outcome").to_dict("records"),
                strict=True,
            )
        ],
    }
    if (sensitivity := found.sensitivity) is not None:
        record["sensitivity"] = {
            "curve": sensitivity.to_frame().reset_index().to_dict("records"),
            "benchmarks": {
                k: v if 0 < v < math.inf else None for k, v in sensitivity.benchmarks.items()
            },
            "tipping_points": [
                {"value": x, **point._asdict()} for x, point in found.tipping_points
            ],
            "notes": sensitivity.notes,
        }
    if (combined := found.combined) is not None:
        parts = combined.to_frame().to_dict("index")
        record["combined"] = (
            parts.pop("combined") | parts | {"p_value": combined.p_value, "notes": combined.notes}
        )
    return record


def as_json(fitted: Any, findings: Sequence[Findings]) -> str:
    """The text that ``fit --json`` prints. `fitted` is the result, or the collection of results."""
    records = [_record(found) for found in findings]
    document = {"format_version": FORMAT_VERSION, "results": records, "notes": fitted.notes}
    return json.dumps(document, indent=2, allow_nan=False)


def weights_csv(results: Sequence[Result], rows: int) -> str:
    """The text of the weights file, with one line for each of the input's `rows`.

    A row that the fit did not use has an empty weight.
    """
    columns = {}
    for result in results:
        if (weights := result.weights) is not None:
            name = "weight" if len(results) == 1 else f"weight_{result.outcome}_{result.estimator}"
            columns[name] = weights
    if not columns:
        raise DataError(
            "A regression prediction has no weights. Leave out --write-weights, or use another "
            "--estimator."
        )
    table = pd.DataFrame(columns).reindex(range(rows))
    table.insert(0, "row", range(1, rows + 1))
    return csv_text(table)
