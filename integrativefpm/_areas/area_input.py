"""The arguments of `mrp`, read and checked, before any row is chosen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from .._checks import area_concerns
from .._checks.formula_columns import labelled_number_notes
from .._formulas.expressions import Factor
from .._formulas.parsing import Model
from .._frames.columns import Columns, as_frame
from .._messages import Note
from .._references.reference import Reference, read_references
from .._samples.arguments import DataArguments
from .._samples.paired_tables import read_counts, read_tables
from .._samples.prepare import check_not_swapped, read_formula
from .._samples.rows import Tables
from .._samples.screen_covariates import screen_covariates
from ..errors import DataError
from .area_tables import Areas, read_area_data, with_area_columns
from .known_figures import KnownColumn, known_factors, known_shares
from .lme4_terms import without_bars
from .margin_census import as_one_reference, census_from_margins


@dataclass(frozen=True, eq=False)
class AreaInput:
    """The arguments of `mrp` once they are read. They are the same for all its outcomes."""

    formula: str
    model: Model  # its first term is the area
    tables: Tables  # with the columns of `area_data` that the model uses
    reference: Reference  # never margins, which have become a census table
    arguments: DataArguments
    areas: Areas
    area_data: pd.DataFrame  # one row for each of `areas.labels`, in that order
    known: Sequence[KnownColumn]
    notes: Sequence[Note]


def read_input(
    formula: str,
    nonprob: Any,
    prob: Any,
    arguments: DataArguments,
    area: str,
    area_data: Any,
    known: Any,
) -> AreaInput:
    """Read the tables and the formula, and match the areas of all of them."""
    panel = Columns(as_frame(nonprob, "nonprob"), "nonprob")
    check_not_swapped(formula, panel, prob, arguments.weights)
    references = read_references(prob, arguments.weights, panel)
    if not isinstance(area, str):
        raise DataError(
            f"area must be the name of one column, such as area='state', not {area!r:.60}. For "
            "areas that several columns define, join them into one."
        )
    counts, count_column = read_counts(panel, arguments.freq_weights)
    area = panel.find(area, "area column")
    described = pd.DataFrame() if area_data is None else read_area_data(area_data, area)
    factors = known_factors(known, panel)

    # The formula, which may use the columns of area_data as if both samples had them.
    model, notes = read_formula(
        without_bars(formula),
        Columns(with_names(panel, described), "nonprob"),
        [replace(one, frame=with_names(one.columns, described)) for one in references],
        arguments,
        count_column,
    )
    model = _with_area(model, area, factors)
    of_areas = list(filter(Columns(described, "area_data").candidates, model.variables))
    of_people = [name for name in model.variables if name != area and name not in of_areas]
    reference = as_one_reference(references, [area, *model.variables, *described])
    reference.columns.find(area, "area column")
    _check_both_have(of_people, panel, reference.columns)
    if reference.totals:
        size = arguments.population_size
        reference = census_from_margins(reference, area, of_people, described, panel, counts, size)

    # The areas, and what is known of each.
    areas = Areas.read(area, panel, reference.columns, reference.design.weights, notes)
    if area_data is None:
        described = pd.DataFrame(index=pd.Index(areas.labels, dtype=object))
    else:
        described = areas.aligned(described, "area_data", notes)
        if not of_areas and not any(isinstance(given, str) for given in (known or {}).values()):
            notes += area_concerns.unused_area_data_notes(list(described))
    shares = [known_shares(key, known[key], areas, described, notes) for key in known or ()]
    panel = Columns(with_area_columns(panel, 0, areas, described, of_areas), "nonprob")
    frame = with_area_columns(reference.columns, 1, areas, described, of_areas)
    reference = replace(reference, frame=frame)

    # Match the covariates' labels. A label such as "Refused" or "DK" becomes a missing value, but
    # only in the columns that describe people, since an area may well be called "DK".
    tables, said = read_tables(panel, counts, reference, model)
    labels = nonprob.attrs.get("value_labels", {}) if isinstance(nonprob, pd.DataFrame) else {}
    bare = {factor.label for factor in model.factors if factor.code is None}
    notes += said + labelled_number_notes(labels, tables.variables, bare)
    screened = replace(tables, variables={name: tables.variables[name] for name in of_people})
    screened = screen_covariates(screened, reference, model, arguments, notes, labels)[0]
    tables = replace(screened, variables={**tables.variables, **screened.variables})
    columns = list(map(KnownColumn, factors, shares))
    return AreaInput(formula, model, tables, reference, arguments, areas, described, columns, notes)


def with_names(table: Columns, area_data: pd.DataFrame) -> pd.DataFrame:
    """An empty frame with the table's columns and those of `area_data`, for reading a formula."""
    more = [name for name in area_data.columns if not table.candidates(name)]
    return pd.DataFrame(columns=[*table.names, *more])


def _with_area(model: Model, area: str, known: Sequence[Factor]) -> Model:
    """The model with the area as its first term, and without the `known` columns.

    The `known` columns are added later, by `fit_model`, whether or not the formula names them. They
    are taken out here because the reference does not have them.
    """
    for outcome in model.outcomes:
        if area in outcome.variables or outcome in known:
            role = "the area" if area in outcome.variables else "a column of known"
            raise DataError(f"{outcome.label!r} is an outcome, so it cannot be {role} too.")
    as_levels = [Factor(f.variables, "C(_0)", "") for f in known if f.code is None]
    implied = [(factor,) for factor in (Factor.column(area), *known, *as_levels)]
    terms = (implied[0], *(term for term in model.terms if term not in implied))
    return replace(model, terms=terms, sampling_terms=terms)


def _check_both_have(names: Sequence[str], nonprob: Columns, prob: Columns) -> None:
    """Refuse a covariate that either sample lacks, and say where else it could be given."""
    for name in names:
        for table in (nonprob, prob):
            try:
                table.find(name)
            except DataError as error:
                raise DataError(
                    f"{error} A covariate must be in both samples, or in area_data if it describes "
                    "the areas. If only its share in each area is known, give it in known, where "
                    "it can have no interactions."
                ) from None
