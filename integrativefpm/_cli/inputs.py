"""What the commands share: reading the input files, and checking where output goes."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from .._display.writing import check_target
from .._files.read import options_of, read_file
from .._references.census import Census
from .._references.reference import about_reference
from .._references.survey_design import SurveyDesign
from .._references.totals import Totals
from ..errors import DataError
from .data_flags import DESIGN, described_references
from .streaming import open_parquet


def input_paths(options: Namespace) -> list[Path]:
    """The file of nonprob, and then that of each reference."""
    return [options.nonprob, *(own.prob or own.totals for own in described_references(options))]


def check_outputs(options: Namespace, paths: list[Path | None]) -> None:
    """Refuse, before any work, a file that cannot be written or would replace another."""
    targets = [path for path in paths if path]
    for path in targets:
        check_target(path, input_paths(options))
        for folder in filter(Path.is_dir, input_paths(options)):
            if path.resolve().is_relative_to(folder.resolve()):
                raise DataError(f"{path} is inside the input {folder}. Write it elsewhere.")
    if len({path.resolve() for path in targets}) < len(targets):
        raise DataError("Two outputs name the same file. Give each its own.")
    if options.write_weights and options.write_weights.suffix.lower() not in (".csv", ".txt", ""):
        raise DataError("--write-weights writes plain CSV. Give a name that ends in .csv.")


def read_samples(options: Namespace, lazily: bool = False) -> tuple[Any, Any, dict[str, Any]]:
    """`nonprob`, `prob`, and the `weights` keyword where `prob` needs it.

    With `lazily`, nonprob is streamed if it is a large Parquet file or a folder, and so is a
    census that is the only reference.
    """
    described, paths = described_references(options), input_paths(options)
    reading = _reading(options, paths)
    nonprob = _read(paths[0], reading[0], lazily, numbered=bool(options.write_weights))
    references, weights = [], []
    for place, own in enumerate(described):
        is_only_census = len(described) == 1 and not own.totals and bool(own.census or own.counts)
        table = _read(paths[place + 1], reading[place + 1], lazily and is_only_census)
        try:
            # Later margins are scaled to the population's size, whatever their own.
            reference = _reference(own, table, None if place else options.population_size)
        except DataError as error:
            if len(described) == 1:
                raise
            raise DataError(about_reference(place, str(error))) from None
        references.append(reference)
        weights.append(own.weights if reference is table else None)
    if len(references) > 1:
        return nonprob, references, {"weights": weights}
    return nonprob, reference, {"weights": weights[0]} if reference is table else {}


def _read(path: Path, reading: dict[str, Any], lazily: bool, numbered: bool = False) -> Any:
    """One input as a table. `numbered` says that its rows' positions will be written out."""
    if path.is_dir() and reading:
        raise DataError(
            f"{path} is a folder of Parquet files, so {flag(min(reading))} does not apply."
        )
    table = None if reading else open_parquet(path, lazily)
    return read_file(str(path), reading, numbered) if table is None else table


def given(options: Namespace, names: str) -> dict[str, Any]:
    """Those of the options that the user gave. `names` lists them, with spaces between."""
    return {name: value for name in names.split() if (value := getattr(options, name)) is not None}


def flag(name: str) -> str:
    """The flag for an option, such as --population-size for ``population_size``."""
    return "--" + name.replace("_", "-")


def _reading(options: Namespace, paths: list[Path]) -> list[dict[str, Any]]:
    """Each file's options for reading. A single value goes to whichever files it applies to."""
    asked = given(options, "encoding delimiter decimal sheet")
    if options.no_labels:
        asked["labels"] = [False]
    chosen: list[dict[str, Any]] = [{} for _ in paths]
    for name, values in asked.items():
        if len(values) not in (1, len(paths)):
            raise DataError(
                f"{flag(name)} takes one value for all {len(paths)} files, or one for each."
            )
        if len(values) == 1:
            applies = [name in options_of(str(path)) for path in paths]
            # If it applies to no file, the first file's reader says so.
            values = [values[0] if own or not any(applies) else "auto" for own in applies]
        for own, value in zip(chosen, values, strict=True):
            if value != "auto":
                own[name] = value
    return chosen


def _reference(options: Namespace, prob: pd.DataFrame, population_size: float | None) -> Any:
    """The reference that one file's table and flags describe; the table itself if it is Poisson."""
    design = given(options, DESIGN)
    if options.totals:
        stray = [*design, *given(options, "weights counts")]
        for name in [*stray, "census"] if options.census else stray:
            raise DataError(f"--totals are the whole reference, so {flag(name)} does not apply.")
        return Totals.from_frame(prob, population_size)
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
