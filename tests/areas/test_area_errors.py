"""Every source of an area's error, against numerical derivatives of a plain poststratification.

The fitted posteriors are taken as given here. test_dense_model.py pins those.
"""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import integrativefpm as fpm
from integrativefpm._areas import group_errors
from integrativefpm._areas.group_errors import GroupErrors

AREAS, STEP = 4, 1e-6
KNOWN = {"first": [0.3, 0.5, 0.6, 0.4], "second": [0.7, 0.4, 0.5, 0.2]}


@cache
def samples():
    """A panel, and a table of cells that is split by a column which the model does not use."""
    rng = np.random.default_rng(0)
    levels = {"area": range(AREAS), "age": list("abc"), "half": [0, 1]}
    table = pd.MultiIndex.from_product(levels.values(), names=list(levels)).to_frame(index=False)
    table["people"] = rng.integers(15, 90, len(table))
    table["cluster"] = np.where(table.area == 0, 0, 1 + np.arange(len(table)) % 7)
    panel = table[table.area < 3].sample(250, replace=True, random_state=1)[["area", "age"]]
    lean = (panel.age == "a") - 0.5 * panel.area + 0.3
    panel["first"] = rng.random(250) < expit(lean)
    panel["second"] = rng.random(250) < expit(panel["first"] - lean)
    panel["y"] = rng.random(250) < expit(lean + 2 * panel["first"] - panel.second - 0.5)
    return panel, table


class Plain:
    """Poststratification written out: with a column for each part of a row of the table."""

    def __init__(self, fit, known, overall):
        panel, self.table = samples()
        self.known, self.overall = [np.array(KNOWN[name]) for name in known], overall
        self.area = self.table.area.to_numpy()
        self.posteriors = [model.posterior for model in fit._population.models]
        self.z = np.hstack(
            [np.eye(AREAS)[self.area], pd.get_dummies(self.table.age), np.ones((24, 1))]
        )
        self.people = self.table.people.to_numpy(float)
        # The rows of the panel, shared within their cell in proportion to its people.
        cell, own_cell = (
            x.area.to_numpy() * 3 + x.age.map("abc".index).to_numpy(int)
            for x in (self.table, panel)
        )
        in_cell = np.bincount(cell, self.people)[cell]
        part = sum(panel[name].to_numpy() << bit for bit, name in enumerate(known))
        predictor = self.predictor(len(known), self.posteriors[-1].coefs)
        residuals = panel.y - expit(predictor[2 * own_cell, part])
        self.seen = np.bincount(own_cell, minlength=12)[cell] / in_cell
        self.residuals = np.bincount(own_cell, residuals, 12)[cell] / in_cell

    def predictor(self, stage, coefs):
        signs = np.array(
            [[2 * (part >> bit & 1) - 1 for bit in range(stage)] for part in range(2**stage)]
        )
        return (self.z @ coefs[:8])[:, None] + signs @ coefs[8:]

    def means(self, members, coefs=None, bumps=None, people=None, overall=0.0, residuals=0.0):
        """The groups' means, with any model's coefficients or predictions moved a little."""
        coefs, bumps = coefs or {}, bumps or {}
        people = self.people if people is None else people
        sizes = people[:, None]
        for stage, shares in enumerate(self.known):
            predictor = self.predictor(stage, coefs.get(stage, self.posteriors[stage].coefs))
            shifts = np.zeros(AREAS)
            for _ in range(7):
                chances = expit(predictor + shifts[self.area, None]) + bumps.get(stage, 0)
                gaps = np.bincount(self.area, (sizes * (shares[self.area, None] - chances)).sum(1))
                shifts += gaps / np.bincount(self.area, (sizes * chances * (1 - chances)).sum(1))
            self.spreads[stage] = sizes, chances * (1 - chances)
            sizes = np.hstack([sizes * (1 - chances), sizes * chances])
        stage, shift = len(self.known), 0.0
        fitted = self.predictor(stage, self.posteriors[-1].coefs)
        moved = self.predictor(stage, coefs.get(stage, self.posteriors[-1].coefs))
        for _ in range(7):
            chances = expit(fitted + shift)
            unseen = (1 - self.seen)[:, None]
            self.spreads[stage] = sizes, chances * (1 - chances) * unseen
            chances = chances + unseen * (expit(moved + shift) - chances) + bumps.get(stage, 0)
            chances += residuals * self.residuals[:, None]
            if self.overall is None:
                break
            gap = np.sum(sizes * (self.overall[0] + overall - chances))
            shift += gap / np.sum(sizes * chances * (1 - chances))
        return members @ (sizes * chances).sum(axis=1) / (members @ people)

    def covariances(self, members, reference):
        """The groups' means, and the covariances from the models, the people and the reference."""
        self.spreads = {}
        est, spreads = self.means(members), dict(self.spreads)

        def slope(**moved):
            return (self.means(members, **moved) - est) / STEP

        of_models, of_people = np.zeros((2, len(est), len(est)))
        for stage, posterior in enumerate(self.posteriors):
            steps = STEP * np.eye(len(posterior.coefs))
            gradient = np.array([slope(coefs={stage: posterior.coefs + x}) for x in steps]).T
            known = slope(residuals=STEP) if stage == len(self.known) else 0
            blocks = posterior.information
            whole = np.block(
                [[np.diag(blocks.diagonal), blocks.cross], [blocks.cross.T, blocks.others]]
            )
            for weight, precisions, departure in zip(
                posterior.weights, posterior.precisions, posterior.departures, strict=True
            ):
                bias, covariance = (
                    gradient @ departure + known,
                    np.linalg.inv(whole + np.diag(precisions)),
                )
                of_models += weight * (gradient @ covariance @ gradient.T + np.outer(bias, bias))
            of_variances = gradient @ posterior.variance_errors
            of_models += of_variances @ of_variances.T
            sizes, variances = spreads[stage]
            for place, bump in enumerate(STEP * np.eye(sizes.size)):
                effect = slope(bumps={stage: bump.reshape(sizes.shape)})
                of_people += np.outer(effect, effect) * variances.flat[place] / sizes.flat[place]
        if self.overall:
            of_models += np.outer(*[slope(overall=STEP) * self.overall[1]] * 2)
        influence = np.array([slope(people=self.people * (1 + x)) for x in STEP * np.eye(24)])
        return est, of_models, of_people, self.design_covariance(influence, reference)

    def design_covariance(self, weighted, reference):
        """Of the column totals of values that are already weighted."""
        if reference == "clusters":
            return 8 * np.cov(pd.DataFrame(weighted).groupby(self.table.cluster).sum().T)
        return weighted.T * (1 - 1 / self.people) @ weighted * (reference == "poisson")


def fitted(reference, known, overall):
    panel, table = samples()
    prob = {
        "census": fpm.Census(table, "people"),
        "poisson": table,
        "clusters": fpm.SurveyDesign(table, "people", clusters="cluster"),
    }[reference]
    shares = {name: pd.Series(KNOWN[name]) for name in known} or None
    weights = "people" if reference == "poisson" else None
    options = {"area": "area", "known": shares, "overall": overall, "weights": weights}
    return fpm.mrp("y ~ age", panel, prob, **options)


@pytest.mark.parametrize(
    ("reference", "known", "overall"),
    [
        ("census", (), None),
        ("census", (), (0.45, 0.02)),
        ("census", ("first",), None),
        ("poisson", (), None),
        ("clusters", ("first", "second"), (0.45, 0.02)),
    ],
)
def test_each_source_of_error_equals_its_numerical_derivative(
    reference, known, overall, monkeypatch
):
    monkeypatch.setattr(GroupErrors, "_missed_variance", lambda self, measured: 0)
    monkeypatch.setattr(group_errors, "_GROUPS_AT_A_TIME", 3)
    fit, table = fitted(reference, known, overall), samples()[1]
    groupings = [pd.get_dummies(table[name]).T for name in ("area", "half", "age")]
    members = np.vstack([*groupings, np.ones(24)])
    est, *covariances = Plain(fit, known, overall).covariances(members, reference)
    covariance = sum(covariances)

    ours = pd.concat([fit.to_frame(), fit.by("half"), fit.by("age")])
    assert_allclose([*ours.est, fit.overall.est], est, 1e-8)
    assert_allclose([*ours.se, fit.overall.se], np.sqrt(np.diag(covariance)), 1e-4)
    assert_allclose(fit._areas[1], np.diag(covariances[0])[:AREAS], 1e-4)
    contrast = np.eye(len(est))[3] - np.eye(len(est))[1]
    expected = contrast @ est, np.sqrt(contrast @ covariance @ contrast)
    assert_allclose(fit.difference(3, 1), expected, 1e-4)


@pytest.mark.parametrize("reference", ["poisson", "clusters"])
def test_a_survey_with_few_rows_in_an_area_gets_the_variance_that_its_design_misses(reference):
    """The first area is a single cluster, for which the design's own variance is 0."""
    fit, table = fitted(reference, (), None), samples()[1]
    plain, members = Plain(fit, (), None), pd.get_dummies(table.area).to_numpy(float).T
    est, *covariances = plain.covariances(members, reference)
    measured, sizes = np.diag(covariances[2]), members @ plain.people
    relative = members * plain.people / sizes[:, None]
    missed = np.minimum(np.diag(plain.design_covariance(relative.T, reference)), 1)
    factors = relative**2 @ (1 - (reference == "poisson") / plain.people)
    squares = plain.people @ (plain.means(np.eye(24)) - est[plain.area]) ** 2
    of_rows = squares / (sizes @ (1 - (relative**2).sum(axis=1)))
    of_design = np.sum(measured / factors) / np.sum(1 - missed)
    added = max(of_rows, of_design) * missed * factors
    assert_allclose(fit.to_frame().se ** 2 - np.diag(sum(covariances)), added, 2e-3)


def test_with_clusters_of_like_rows_the_missed_variance_has_their_design_effect():
    panel, table = samples()
    alike = table.assign(cluster=np.arange(24) // 2)  # a cluster is the two halves of one cell
    ses = [
        fpm.mrp("y ~ age", panel, prob, area="area").to_frame().se
        for prob in (
            fpm.SurveyDesign(alike, "people", clusters="cluster"),
            fpm.SurveyDesign(alike.groupby(["area", "age"], as_index=False).people.sum(), "people"),
            fpm.Census(table, "people"),
        )
    ]
    assert_allclose(ses[0] ** 2 - ses[2] ** 2, ses[1] ** 2 - ses[2] ** 2, 0.05)


def test_with_one_row_in_each_area_the_areas_spread_stands_in_for_that_within_them():
    panel, table = samples()
    single = table.iloc[[0, 8, 16, 19]].assign(people=5000)
    survey = fpm.mrp("y ~ age", panel, single, weights="people", area="area").to_frame()
    census = fpm.mrp("y ~ age", panel, fpm.Census(single, "people"), area="area").to_frame()
    assert_allclose(survey.se**2 - census.se**2, census.est.var(ddof=0), 1e-3)


@pytest.mark.parametrize("overall", [None, (12.0, 0.05)])
def test_draws_have_the_estimates_joint_covariance(overall):
    panel, table = samples()
    panel = panel.assign(y=10 + 4 * panel.y + np.arange(250) % 3)
    options = {"area": "area", "overall": overall, "known": {"first": pd.Series(KNOWN["first"])}}
    fit = fpm.mrp("y ~ age", panel, fpm.Census(table, "people"), **options)
    draws, areas = fit.draws(20_000), fit.to_frame()
    sizes = table.groupby("area").people.sum()
    assert_allclose((draws.mean() - areas.est) / areas.se, 0, atol=0.03)
    assert_allclose(draws.std(), areas.se, 0.02)
    assert (draws[0] - draws[2]).std() == pytest.approx(fit.difference(0, 2).se, rel=0.02)
    assert (draws @ sizes / sizes.sum()).std() == pytest.approx(fit.overall.se, rel=0.02)


def test_draws_of_a_share_follow_its_interval_and_count_a_survey():
    fit = fitted("poisson", (), None)
    draws, areas = fit.draws(20_000, seed=1), fit.to_frame(alpha=0.2)
    gaps = draws.quantile([0.1, 0.9]).to_numpy() - areas[["ci_low", "ci_high"]].to_numpy().T
    assert_allclose(gaps / areas.se.to_numpy(), 0, atol=0.05)
    assert draws.stack().between(0, 1).all()
    assert fit.draws(5, seed=1).equals(fit.draws(5, seed=1))
    assert not fit.draws(5, seed=1).equals(fit.draws(5, seed=2))
