"""The error of `mrp` and the coverage of its intervals, in areas whose true means are known.

"real" and "other" draw panels from real populations. "model" simulates a new population in each
run, with every kind of reference, and "hard" does so for outcomes and areas that strain the model.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit
from simulation import command_line, print_table, repeat

import integrativefpm as fpm

FORMULA = "y ~ sex + age + degree"


def judged(name, table, truth, **more):
    """One record for each row of a table of estimates."""
    truth = truth.reindex(table.index)
    covered = (table.ci_low <= truth) & (truth <= table.ci_high)
    columns = {"error": table.est - truth, "se": table.se, "covered": covered, **more}
    return pd.DataFrame(columns, table.index).assign(name=name).to_dict("records")


def percent(covered):
    return f"{100 * covered.mean():.1f}" if len(covered) else ""


def rms(values):
    return np.sqrt(np.mean(values**2))


def from_real_population(name, table, cells, chance, family, seed):
    panel = table[np.random.default_rng(seed).random(len(table)) < chance]
    terms, census = " + ".join(table.columns[2:]), fpm.Census(cells, "people")
    areas = fpm.mrp(f"y ~ {terms}", panel, census, area="area", family=family).to_frame()
    direct = fpm.weigh(f"~ {terms}", panel, census).mean("y", by="area").est
    by_area = table.groupby("area", observed=True).y
    truth = by_area.mean()
    return judged(name, areas, truth, direct=direct - truth, people=by_area.size())


def real(populations, sizes, options):
    from area_populations import chance_by_area

    lines = []
    for name, table in populations.items():
        table = table.astype(dict.fromkeys(table.columns[1:], "category"))
        cells = (
            table.groupby(list(table.columns[1:]), observed=True).size().reset_index(name="people")
        )
        family = "poisson" if name == "pharmacy visits" else "auto"
        for rows in sizes:
            chance = chance_by_area(table, rows)
            found = repeat(
                partial(from_real_population, name, table, cells, chance, family), options
            )
            both = found.dropna()
            lines.append(
                {
                    "population": name,
                    "areas": table.area.nunique(),
                    "rows": f"{rows:,}",
                    "rms error / direct": f"{rms(both.error) / rms(both.direct):.2f}",
                    "coverage": percent(found.covered),
                    "under 100 people": percent(found.covered[found.people < 100]),
                    "100 or more": percent(found.covered[found.people >= 100]),
                }
            )
    print_table(f"Real populations, {options.runs} runs", lines)


def population(rng, sizes=None, sd=0.4):
    """People with covariates, a past vote, and a linear predictor that follows the model."""
    sizes = 40 + rng.lognormal(6.3, 0.8, 50).astype(int) if sizes is None else sizes
    area = np.repeat(np.arange(len(sizes)), sizes)
    effects, past_effects, schooling = rng.normal(0, [[sd], [0.5], [0.7]], (3, len(sizes)))[:, area]
    sex, age = rng.integers(2, size=len(area)), rng.integers(5, size=len(area))
    degree = (rng.random(len(area)) < expit(schooling - 0.5)).astype(int)
    lean = 0.4 * sex - degree + rng.normal(0, 0.5, 5)[age]
    past = (rng.random(len(area)) < expit(lean + past_effects)).astype(int)
    age = pd.Categorical.from_codes(age, list("abcde"))
    columns = {"area": area, "sex": sex, "age": age, "degree": degree, "past": past}
    return pd.DataFrame(columns), lean + effects


def sample(rng, people, keenness=1.0, rows=2000):
    """A panel that graduates and older people are the likeliest to join."""
    keenness = keenness * np.exp(0.8 * people.degree + 0.2 * people.age.cat.codes)
    return people[rng.random(len(people)) < rows * keenness / keenness.sum()]


def estimate(name, people, panel, prob=None, formula=FORMULA, **options):
    """The fit, and a record for each area."""
    fit = fpm.mrp(formula, panel, prob or fpm.Census(people), area="area", **options)
    return fit, judged(name, fit.to_frame(), people.groupby("area").y.mean())


def households(rng, people, count):
    """A survey of clusters of eight, whose members are alike in having a degree."""
    ordered = people.sort_values(["area", "degree"], kind="stable").drop(columns="y")
    cluster = np.arange(len(ordered)) // 8
    chosen = np.isin(cluster, rng.choice(cluster.max() + 1, count, replace=False))
    frame = ordered.assign(cluster=cluster, w=(cluster.max() + 1) / count)[chosen]
    return fpm.SurveyDesign(frame, "w", clusters="cluster", fpc=cluster.max() + 1)


def under_the_model(seed):
    rng = np.random.default_rng(seed)
    people, predictor = population(rng)
    people["y"] = rng.random(len(people)) < expit(predictor)
    panel, truth = sample(rng, people), people.groupby("area").y.mean()
    fit, records = estimate("census", people, panel)
    yield from records
    groups = ["area", "degree"]
    yield from judged("by area and degree", fit.by(groups), people.groupby(groups).y.mean())
    for name, found, true in (
        ("difference of two areas", fit.difference(0, 1), truth[0] - truth[1]),
        ("whole population", fit.overall, people.y.mean()),
    ):
        low, high = found.conf_int()
        yield {
            "name": name,
            "error": found.est - true,
            "se": found.se,
            "covered": low <= true <= high,
        }

    survey = people.sample(1000, random_state=rng).assign(w=len(people) / 1000).drop(columns="y")
    survey = fpm.SurveyDesign(survey, "w")
    yield from estimate("survey of 1,000", people, panel, survey, unmatched="drop")[1]
    clustered = households(rng, people, 300)
    yield from estimate("survey of 300 clusters", people, panel, clustered, unmatched="drop")[1]
    margins = {("area", x): pd.crosstab(people.area, people[x]) for x in ("sex", "age", "degree")}
    yield from estimate("margins", people, panel, fpm.Totals(margins))[1]
    robust = fpm.doubly_robust(FORMULA, panel, fpm.Census(people), check=False)
    yield from estimate("overall, doubly robust", people, panel, overall=robust)[1]
    # Those with y join more often everywhere, which is the bias that overall removes.
    biased = sample(rng, people, 1 + people.y / 2)
    yield from estimate("overall, known", people, biased, overall=people.y.mean())[1]

    # Those with the past vote join more often, and differently in each area.
    people["y"] = rng.random(len(people)) < expit(predictor / 2 + 2.5 * people.past - 1)
    panel = sample(rng, people, np.exp(people.past * rng.normal(0.5, 0.3, 50)[people.area]))
    known = {"past": people.groupby("area").past.mean()}
    fit, records = estimate("known", people, panel, known=known)
    yield from records
    yield from judged("known, by age", fit.by("age"), people.groupby("age").y.mean())
    options = {"known": known, "overall": people.y.mean(), "unmatched": "drop"}
    yield from estimate("known, overall and survey", people, panel, survey, **options)[1]

    people["y"] = predictor + rng.normal(0, 1.5, len(people))
    yield from estimate("continuous", people, sample(rng, people))[1]
    people["y"] = rng.poisson(np.exp(predictor))
    yield from estimate("count", people, sample(rng, people), family="poisson")[1]


def hard_cases(seed):
    rng = np.random.default_rng(seed)

    def case(name, outcome, sizes=None, sd=0.4, rows=2000, keep=None, **options):
        people, predictor = population(rng, sizes, sd)
        people["y"] = outcome(predictor)
        panel = sample(rng, people, 1.0 if keep is None else keep(people.area), rows)
        return estimate(name, people, panel, **options)[1]

    def binary(predictor):
        return rng.random(len(predictor)) < expit(predictor)

    def overdispersed(predictor):
        return rng.poisson(np.exp(predictor) * rng.gamma(0.5, 2, len(predictor)))

    yield from case("a share of about 2%", lambda x: binary(x - 4))
    yield from case("a rare count", lambda x: rng.poisson(np.exp(x - 3.5)), family="poisson")
    yield from case("overdispersed counts", overdispersed, family="poisson")
    yield from case("lognormal, as Gaussian", lambda x: rng.lognormal(x, 1))
    yield from case("lognormal, as Poisson", lambda x: rng.lognormal(x, 1), family="poisson")
    yield from case("areas that hardly differ", binary, sd=0.1)
    yield from case("areas that differ greatly", binary, sd=1.5)
    yield from case("two areas", binary, sizes=[5000, 2000], rows=200)
    yield from case("300 areas of 100 people", binary, sizes=[100] * 300)
    yield from case("one area with 95% of the people", binary, sizes=[76_000] + [200] * 20)
    yield from case("half of the areas without rows", binary, keep=lambda area: area % 2)
    yield from case("a third of the people in the panel", binary, sizes=[120] * 50)


def simulated(title, once, options):
    found = repeat(once, options)
    lines = [
        {
            "case": name,
            "coverage": percent(own.covered),
            "rms se / rms error": f"{rms(own.se) / rms(own.error):.2f}",
        }
        for name, own in found.groupby("name", sort=False)
    ]
    print_table(f"{title}, {options.runs} runs", lines)


if __name__ == "__main__":
    options = command_line(__doc__, 300, ["real", "other", "model", "hard"])
    if "real" in options.only:
        from area_populations import populations

        real(populations(), (1500, 5000), options)
    if "other" in options.only:
        from area_populations import other_populations

        real(other_populations(), (1500,), options)
    if "model" in options.only:
        simulated("Under the model", under_the_model, options)
    if "hard" in options.only:
        simulated("Hard cases", hard_cases, options)
