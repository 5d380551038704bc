"""Coverage of `weigh`'s intervals with a margin of 1,000 counties, many of them with few rows.

The chance of joining depends on county and age, and the outcome on county, age and sex. The
counties differ much in size, so a small panel has one row or none from hundreds of them. Under
"quota" the panel also recruits one person or household in every county, and most have no other.
"""

from functools import cache, partial

import numpy as np
import pandas as pd
from simulation import command_line, coverage, print_table, repeat, row

import integrativefpm as fpm

COUNTIES, STATES, PEOPLE, SURVEYED = 1000, 20, 200_000, 20_000
FORMULA = "~ county + sex + age"
# The panel's rows, and the standard deviation of the log of a county's size.
SETTINGS = {"uneven": (5000, 1.2), "thin": (2000, 0.3), "quota": (600, 0.3)}


@cache
def population(spread):
    """People in households of two, and their margins."""
    rng, houses = np.random.default_rng(0), PEOPLE // 2
    sizes = np.exp(rng.normal(0, spread, COUNTIES))
    county = np.repeat(rng.choice(COUNTIES, houses, p=sizes / sizes.sum()), 2)
    effect, female = rng.normal(0, 0.5, COUNTIES)[county], rng.integers(2, size=PEOPLE)
    age = rng.uniform(18, 90, PEOPLE)
    errors = (np.repeat(rng.normal(size=houses), 2) + rng.normal(size=PEOPLE)) / np.sqrt(2)
    codes = {"county": county, "state": county % STATES, "sex": female}
    people = pd.DataFrame({name: own.astype(str) for name, own in codes.items()}, dtype="category")
    margins = {name: people[name].value_counts() for name in codes} | {"age": age.mean()}
    people = people.assign(
        age=age,
        house=np.arange(PEOPLE) // 2,
        y=effect + 0.02 * age + 0.5 * female + errors,
        odds=np.exp(0.3 * effect + 0.01 * age),
    )
    return people, fpm.Totals(margins)


def once(setting, seed):
    """The mean from each way of weighting one panel."""
    rows, spread = SETTINGS[setting]
    (people, margins), rng = population(spread), np.random.default_rng([1, seed])
    chance = rows * people.odds.to_numpy() / people.odds.sum()
    joined = rng.random(PEOPLE) < chance
    together = np.repeat(rng.random(PEOPLE // 2) < chance[::2], 2)
    if setting == "quota":
        recruits = people.county.sample(frac=1, random_state=rng).drop_duplicates().index
        joined[recruits] = True
        together[recruits] = together[recruits ^ 1] = True  # the partner is the adjacent row
    panel, households = people[joined], people[together]
    survey = people[rng.random(PEOPLE) < SURVEYED / PEOPLE].assign(w=PEOPLE / SURVEYED)
    found = {
        "margins": fpm.weigh(FORMULA, panel, margins),
        "with states": fpm.weigh(f"{FORMULA} + state", panel, margins),
        "households": fpm.weigh(FORMULA, households, margins, clusters="house"),
        "survey": fpm.weigh(FORMULA, panel, survey, weights="w"),
    }
    for name, weighted in found.items():
        factor = weighted._calibration.lone_factor
        yield row(name, weighted.mean("y").iloc[0], people.y.mean(), factor=factor)


if __name__ == "__main__":
    options = command_line(__doc__, 200, list(SETTINGS))
    for setting in options.only:
        lines = [
            {"case": name, **coverage(own), "factor for lone levels": f"{own.factor.mean():.2f}"}
            for name, own in repeat(partial(once, setting), options).groupby("name", sort=False)
        ]
        print_table(setting, lines)
