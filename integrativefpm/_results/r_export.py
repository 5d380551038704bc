"""The data and the script with which R repeats a fit of its own procedure."""

from pathlib import Path
from string import Template

import numpy as np
import pandas as pd

from .._display.writing import inert, write_files
from .._inference.intervals import Estimate
from .._samples.samples import Samples
from .._solvers.fit import Selection
from .._typing import Floats
from ..errors import DataError

# Only numbers and the family's name are put into this script; labels are read as data.
_SCRIPT = Template("""\
# Repeats a fit of the Python package integrativefpm with the R package IntegrativeFPM.
# Run it from any folder: Rscript integrativefpm_fit.R

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
folder <- if (length(script)) dirname(gsub("~+~", " ", script[1], fixed = TRUE)) else "."
if (!requireNamespace("IntegrativeFPM", quietly = TRUE)) {
  stop("Install the R package first: remotes::install_github('shuyang1987/IntegrativeFPM')")
}
suppressMessages(library(IntegrativeFPM))
rows <- read.csv(file.path(folder, "integrativefpm_data.csv"))
terms <- read.csv(file.path(folder, "integrativefpm_columns.csv"), colClasses = "character",
                  na.strings = character(), encoding = "UTF-8")$$term
x <- as.matrix(rows[-(1:3)])

fit <- tryCatch(
  suppressWarnings(IntegrativeFPM(rows$$y, x, rows$$deltaB, rows$$sw, "$family",
                                  $lambda_a, $lambda_b)),
  error = function(e) {
    cat("IntegrativeFPM stopped:", conditionMessage(e), "\\n")
    list(est = NaN, se = NaN)
  }
)

# A binary outcome is stored as 0 and 1; this returns it to its own two values.
r <- c($offset + $scale * fit$$est, $scale * fit$$se)
python <- c($est, $se)
cat(sprintf("R       est %.10g  se %.10g\\n", r[1], r[2]))
cat(sprintf("Python  est %.10g  se %.10g\\n", python[1], python[2]))
cat("Sampling score:", toString(terms[fit$$alpha.selected]), "\\n")
cat("Outcome model: ", toString(terms[fit$$beta.selected]), "\\n")

same <- setequal(fit$$alpha.selected, c($alpha)) && setequal(fit$$beta.selected, c($beta))
if (isTRUE(all(abs(r - python) <= 1e-6 * (abs(python) + python[2])))) {
  cat("R and Python agree.\\n")
} else if (isTRUE(all(abs(r - python) <= 1e-3 * python[2]))) {
  cat("R and Python agree, to the precision of R's root finder.\\n")
} else if (same || !all(is.finite(r))) {
  cat("R's root finder failed: it starts from zero and does not check its answer.",
      "Python's estimate is a verified root of the same equations.\\n", sep = "\\n")
} else {
  cat("R selected other variables than Python, so the estimates differ.\\n")
}
""")
# An existing file is overwritten only if it starts with the same characters as the new one.
_SIGNATURE_LENGTH = 11


def export_r(samples: Samples, selection: Selection, python: Estimate, folder: Path) -> Path:
    """Write the data, the columns' names and the script in `folder`, and return the script's path.

    The script prints R's answer beside `python`, the estimate that it should reproduce.
    """
    if selection.r_lambdas is None:
        raise DataError(
            "export_r is for a fit of R's procedure, since R has no other. Fit with lambda_a and "
            "lambda_b."
        )
    assert selection.sampling is not None and selection.outcome is not None
    cells = samples.cells
    binary = cells.family.name == "binomial"
    labels = [f"x{place}" for place in range(1, len(cells.names))]
    rows = _stacked_rows(samples, samples.y if binary else samples.outcome, labels)
    terms = pd.DataFrame({"column": labels, "term": [inert(name) for name in cells.names[1:]]})
    script = folder / "integrativefpm_fit.R"
    files = {
        folder / "integrativefpm_data.csv": rows.to_csv(
            index=False, na_rep="NA", float_format="%.15g"
        ),
        folder / "integrativefpm_columns.csv": terms.to_csv(index=False),
        script: _SCRIPT.substitute(
            family=cells.family.name,
            lambda_a=selection.r_lambdas[0],
            lambda_b=selection.r_lambdas[1],
            offset=samples.y_offset if binary else 0,
            scale=samples.y_scale if binary else 1,
            est=python.est,
            se=python.se,
            alpha=", ".join(map(str, selection.sampling[1:])),
            beta=", ".join(map(str, selection.outcome[1:])),
        ),
    }
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, text in files.items():
            _refuse_other_file(path, text)
    except OSError as error:
        raise DataError(f"Cannot write in {folder}: {error.strerror}.") from None
    write_files(files)
    return script


def _stacked_rows(samples: Samples, y: Floats, labels: list[str]) -> pd.DataFrame:
    """Both samples in one table, as R takes them: the reference's rows first, without `y`.

    `deltaB` marks the rows of nonprob, `sw` has the design weights, and `labels` name the design
    columns, which are in the user's units and have no intercept.
    """
    cells = samples.cells
    x = np.vstack([cells.x_prob[samples.prob_cell], cells.x_nonprob[samples.nonprob_cell]])
    x = (samples.centre + samples.scale * x)[:, 1:]
    # Undoing the standardisation leaves a trace of rounding where a value was zero.
    x[np.abs(x) < 1e-14 * np.abs(samples.centre[1:])] = 0
    blank, ones = np.full(len(samples.prob_cell), np.nan), np.ones(len(y))
    design = {
        "deltaB": np.concatenate([np.zeros_like(blank), ones]),
        "sw": np.concatenate([samples.design_weights, ones]),
        "y": np.concatenate([blank, y]),
    }
    return pd.concat([pd.DataFrame(design), pd.DataFrame(x, columns=labels)], axis=1)


def _refuse_other_file(path: Path, text: str) -> None:
    """Raise an error if `path` exists and does not start as the export's own `text` does."""
    if path.exists():
        with path.open("rb") as existing:
            if existing.read(_SIGNATURE_LENGTH) != text[:_SIGNATURE_LENGTH].encode():
                raise DataError(
                    f"{path} exists and is not an earlier export. Choose another folder."
                )
