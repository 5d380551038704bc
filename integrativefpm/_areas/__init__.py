"""Small areas: `mrp`, and its result `SmallAreas`. Start with `mrp.py`, which has the steps.

These words have one meaning throughout the package.

- A *cell* is one combination of the area and the covariates. The model gives everyone in a cell the
  same prediction, so all the work is done on cells and not on rows.
- A *pooled* term is a random effect: its levels' effects share one normal distribution. An
  *unpooled* term has ordinary coefficients.
- A *part* of a cell is its people who have given values of the columns in the argument `known`. One
  such column splits each cell into two parts, and two columns into four. Without `known`, a cell
  has one part.
- A *group* is any set of the reference's rows whose mean is wanted: an area, a region, an age
  group, or the whole population.
- The *model's scale* is that of `Samples.y`: a share is 0 to 1, a Gaussian outcome is standardised,
  and a count is divided by its mean. `SmallAreas` turns figures back into the outcome's units.
"""
