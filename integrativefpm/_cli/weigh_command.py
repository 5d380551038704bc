"""What `integrativefpm weigh` does."""

from argparse import Namespace

import pandas as pd

from .._display.writing import csv_text, inert, write_files
from .._frames.columns import Columns
from .._messages import Note, issue, name_rows
from .._weighting.weigh import weigh as weigh_sample
from .._weighting.weighted import Weighted
from ..errors import DataError
from .auditing import audit_inputs, run_audit
from .book_output import book_files, book_paths, protect_inputs
from .inputs import check_outputs, flag, given, read_samples
from .reports import weighting_report

_ARGUMENTS = "method bounds base_weights flexible freq_weights population_size missing unmatched"
# Each of these flags takes effect only with another.
_NEEDS = {
    "id": "write_weights",
    "replicate_weights": "write_weights",
    "seed": "replicate_weights",
}


def weigh(options: Namespace) -> str:
    """Write the files that were asked for, and return the summary to print."""
    for name in given(options, " ".join(_NEEDS)):
        if getattr(options, _NEEDS[name]) is None:
            raise DataError(f"{flag(name)} needs {flag(_NEEDS[name])}.")
    outputs = [path for path in (options.write_weights, options.report) if path]
    outputs += book_paths(options)
    check_outputs(options, [*outputs])
    protect_inputs(outputs, options.codebook, *audit_inputs(options))
    nonprob, reference, arguments = read_samples(options)
    arguments |= given(options, f"{_ARGUMENTS} non_answers")
    panel = weigh_sample(
        options.formula, nonprob, reference, clusters=options.panel_clusters, **arguments
    )

    audit = run_audit(options, panel)
    files, notes = book_files(options, panel, nonprob, audit)
    if options.write_weights:
        files[options.write_weights] = _weights_csv(panel, nonprob, options)
    if options.report:
        files[options.report] = weighting_report(panel, audit)
    write_files(files)
    summaries = [str(own.summary()) for own in (panel, audit) if own is not None]
    return "\n".join([*summaries, *(f"Note: {note}" for note in notes)])


def _weights_csv(panel: Weighted, nonprob: pd.DataFrame, options: Namespace) -> str:
    """The weights as CSV, with a line for every row of the file. An unused row has no weight."""
    parts = [panel.weights.rename("weight"), panel.relative_weights.rename("relative_weight")]
    if options.replicate_weights is not None:
        parts.append(panel.replicate_weights(options.replicate_weights, **given(options, "seed")))
    table = pd.concat(parts, axis=1).reindex(nonprob.index)
    key = pd.Series(range(1, len(table) + 1), nonprob.index, name="row")
    if options.id is not None:
        key = nonprob[Columns(nonprob, "nonprob").find(options.id, "--id column")]
        faulty = (key.isna() | key.duplicated(keep=False)).to_numpy()
        if faulty.any() or key.name in table:
            problem = (
                f"is missing or repeated in {name_rows(key.index, faulty)}"
                if faulty.any()
                else "is the name of a weight"
            )
            raise DataError(
                f"--id {key.name} {problem}, so the weights could not be joined on it. Choose "
                "another, or leave it out."
            )
        if changed := [x for x in key if isinstance(x, str) and inert(x) != x]:
            text = (
                f"Identifiers such as {changed[0]!r} are written behind an apostrophe, so that a "
                "spreadsheet will not run them. Strip it before joining."
            )
            issue([Note(text, serious=True)])
    return csv_text(pd.concat([key, table], axis=1))
