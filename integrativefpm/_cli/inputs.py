"""What `fit` and `weigh` share: reading the two files, and checking where output goes."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from .._display.writing import check_target
from .._files.read import options_of, read_file
from .._references.census import Census
from .._references.survey_design import SurveyDesign
from .._references.totals import Totals
from ..errors import DataError
from .streaming import open_parquet

_DESIGN = "strata clusters fpc lonely replicates replicate_type rho scale rscales mse"


def check_outputs(options: Namespace, paths: list[Path | None]) -> None:
    """Refuse, before any work, a file that cannot be written or would replace another."""
    targets = [path for path in paths if path]
    for path in targets:
        check_target(path, [options.nonprob, options.prob or options.totals])
        for folder in filter(Path.is_dir, [options.nonprob, options.prob or options.totals]):
            if path.resolve().is_relative_to(folder.resolve()):
                raise DataError(f"{path} is inside the input {folder}. Write it elsewhere.")
    if len({path.resolve() for path in targets}) < len(targets):
        raise DataError("Two outputs name the same file. Give each its own.")
    if options.write_weights and options.write_weights.suffix.lower() not in (".csv", ".txt", ""):
        raise DataError("--write-weights writes plain CSV. Give a name that ends in .csv.")


def read_samples(options: Namespace, lazily: bool = False) -> tuple[Any, Any, dict[str, Any]]:
    """`nonprob`, `prob`, and the `weights` keyword where `prob` needs it.

    With `lazily`, nonprob and a census are streamed if they are large Parquet files, or folders.
    """
    inputs = options.nonprob, options.prob or options.totals
    reading = _reading(options, inputs)
    nonprob = _read(inputs[0], reading[0], lazily, numbered=bool(options.write_weights))
    census = bool(options.census or options.counts) and not options.totals
    prob = _read(inputs[1], reading[1], lazily and census)
    reference = _reference(options, prob)
    return nonprob, reference, {"weights": options.weights} if reference is prob else {}


def _read(path: Path, reading: dict[str, Any], lazily: bool, numbered: bool = False) -> Any:
    if path.is_dir() and reading:
        raise DataError(
            f"{path} is a folder of Parquet files, so {flag(min(reading))} does not apply."
        )
    table = None if reading else open_parquet(path, lazily)
    return read_file(str(path), reading, numbered) if table is None else table


def given(options: Namespace, names: str) -> dict[str, Any]:
    """Those of the options `names` that the user gave."""
    return {name: value for name in names.split() if (value := getattr(options, name)) is not None}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _reading(options: Namespace, inputs: tuple[Path, Path]) -> list[dict[str, Any]]:
    """Each file's options. A single value goes to whichever files it applies to."""
    asked = given(options, "encoding delimiter decimal sheet")
    if options.no_labels:
        asked["labels"] = [False]
    chosen: list[dict[str, Any]] = [{}, {}]
    for name, values in asked.items():
        if len(values) > 2:
            raise DataError(f"{flag(name)} takes one value for both files, or one for each.")
        takers = [file for file in (0, 1) if name in options_of(str(inputs[file]))]
        for file in takers if takers and len(values) == 1 else (0, 1):
            if values[-file] != "auto":
                chosen[file][name] = values[-file]
    return chosen


def _reference(options: Namespace, prob: pd.DataFrame) -> Any:
    design = given(options, _DESIGN)
    if options.totals:
        for name in [*design, *given(options, "weights counts"), *["census"] * options.census]:
            raise DataError(f"--totals are the whole reference, so {flag(name)} does not apply.")
        return Totals.from_frame(prob, options.population_size)
    if options.census or options.counts:
        for name in [*design, *given(options, "weights")]:
            raise DataError(f"A census has no sampling design, so {flag(name)} does not apply.")
        return Census(prob, options.counts)
    if not design:
        return prob
    for name in ("strata", "clusters", "fpc", "replicates"):
        if len(design.get(name, ())) == 1:
            design[name] = design[name][0]
    return SurveyDesign(prob, options.weights, **design)
