"""How often "a few clusters carry the variance" is said, and how intervals cover in those designs.

The school districts are the `api` population of R's survey package, which must be installed.
"""

import io
import subprocess
from functools import partial

import numpy as np
import pandas as pd
from intervals import clustered_population
from scipy.special import expit
from simulation import command_line, coverage, print_table, repeat, row

import integrativefpm as fpm
from integrativefpm._checks.few_clusters import few_cluster_notes


def california_schools():
    script = "data(api, package='survey'); write.csv(apipop[c('dnum', 'api00', 'api99', 'meals')])"
    text = subprocess.run(["Rscript", "-e", script], capture_output=True, check=True).stdout
    schools = pd.read_csv(io.BytesIO(text), index_col=0).dropna()
    schools = schools.set_axis(["cluster", "y", "x0", "x1"], axis=1).assign(stratum=0)
    return schools.assign(x0=(schools.x0 - 630) / 130, x1=(schools.x1 - 48) / 30)


def similar_clusters(strata, spread):
    """1,000 clusters of about 25 people, whose sizes are lognormal with this spread."""
    rng = np.random.default_rng(0)
    sizes = np.ceil(25 * np.exp(spread * rng.standard_normal(1000))).astype(int)
    cluster = np.repeat(np.arange(1000), sizes)
    x0, x1, noise = rng.standard_normal((3, len(cluster)))
    x0 = 0.7 * x0 + 0.7 * rng.standard_normal(1000)[cluster]
    columns = {"x0": x0, "x1": x1, "y": 2 * x0 + x1 + noise}
    return pd.DataFrame(columns).assign(cluster=cluster, stratum=cluster % strata)


def draw_design(people, count, replicates, rng):
    """`count` clusters from each stratum, described by their labels or by replicate weights."""
    groups = people.groupby("stratum").cluster.unique()
    chosen = np.concatenate([rng.choice(group, count, replace=False) for group in groups])
    prob = people[people.cluster.isin(chosen)].drop(columns="y")
    weights = prob.stratum.map(groups.map(len)).to_numpy() / count
    if replicates is None:
        return fpm.SurveyDesign(prob, weights, strata="stratum", clusters="cluster")
    if replicates == "JK1":
        counts = 1 - np.eye(count)
    else:
        draws = rng.multinomial(count - 1, [1 / count] * count, (100, len(groups)))
        counts = draws.reshape(100, -1).T
    factors = counts[pd.Index(chosen).get_indexer(prob.cluster)] * count / (count - 1)
    matrix = weights[:, None] * factors
    return fpm.SurveyDesign(prob, weights, replicates=matrix, replicate_type=replicates)


def once(cases, seed):
    rng = np.random.default_rng(seed)
    for name, (people, count, replicates) in cases.items():
        design = draw_design(people, count, replicates, rng)
        chance = 1600 / len(people) * expit(0.4 * people.x0 - 0.3 * people.x1)
        nonprob = people[rng.random(len(people)) < chance]
        fit = fpm.mass_imputation("y ~ x0 + x1", nonprob, design, population_size=len(people))
        predicted = design._frame[["x0", "x1"]] @ fit.beta[["x0", "x1"]] + fit.beta["Intercept"]
        notes = few_cluster_notes(design._design, (predicted - fit.est).to_numpy(), fit.v1, fit.v2)
        yield row(name, fit, people.y.mean(), warned=bool(notes))


if __name__ == "__main__":
    options = command_line(__doc__, runs=300)
    schools, similar, paired = (
        california_schools(),
        similar_clusters(1, 0.3),
        similar_clusters(25, 0.3),
    )
    cases = {
        "15 school districts": (schools, 15, None),
        "40 school districts": (schools, 40, None),
        "40 school districts, JK1": (schools, 40, "JK1"),
        "40 school districts, bootstrap": (schools, 40, "bootstrap"),
        "50 similar clusters": (similar, 50, None),
        "50 similar clusters, JK1": (similar, 50, "JK1"),
        "25 strata of 2 similar clusters": (paired, 2, None),
        "25 strata of 2 similar clusters, bootstrap": (paired, 2, "bootstrap"),
        "20 strata of 6 equal clusters": (clustered_population(), 6, None),
    }
    rows = repeat(partial(once, cases), options)
    lines = [
        {"reference": name, **coverage(part), "warned": f"{100 * part.warned.mean():.1f}"}
        for name, part in rows.groupby("name", sort=False)
    ]
    print_table("Coverage of 95% intervals, and the share of runs that warn, in percent", lines)
