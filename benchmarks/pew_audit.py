"""The audit on three real opt-in panels: python benchmarks/pew_audit.py FOLDER

Each of 16 questions in turn is the unknown one, and is kept out of both the weights and the audit.
pew_benchmarks.py says which files the folder must hold. The three panels err alike, so the 48 cases
are nearer 16. Twelve further questions, which played no part in its design, check it again.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from pew_benchmarks import BENCHMARKS, DEMOGRAPHICS, load
from scipy import stats
from scipy.special import expit, logit
from simulation import print_table

import integrativefpm as fpm

FURTHER = {
    "lives_alone": ("HHSIZECAT", "1"),
    "children": ("CHILDRENCAT", "One or more"),
    "citizen": ("CITIZEN_REC", "Yes"),
    "born_abroad": ("BORN_ACS", "Outside"),
    "low_income": ("FAMINC5", "Less than"),
    "high_income": ("FAMINC5", r"\$150K or more"),
    "registered": ("REGISTERED", "Yes"),
    "democrat": ("PARTYSCALE5", "Democrat|Lean Democrat"),
    "evangelical": ("RELIGCAT", "Evangelical"),
    "unaffiliated": ("RELIGCAT", "Unaffiliated"),
    "liberal": ("IDEO3", "Liberal"),
    "follows_politics": ("FOLGOV", "Most"),
}
ALPHA = 0.05


def weigh(panel, reference, known, **options):
    """Rake to the reference's demographics, and to the known shares."""
    references = [fpm.SurveyDesign(reference, "w")]
    if len(known):
        references.append(fpm.Totals(known.to_dict()))
    formula = "~ " + " + ".join([*DEMOGRAPHICS, *known.index])
    return fpm.weigh(formula, panel, references, method="raking", **options)


def interval(source, question):
    return tuple(source.mean(question)[["est", "ci_low", "ci_high"]].iloc[0])


def scores(label, cases):
    """A line of a table, from each case's truth, estimate and limits.

    The interval score is the width plus a penalty for a miss, so lower is better.
    """
    truth, est, low, high = 100 * np.array(cases).T
    missed_by = np.maximum(low - truth, 0) + np.maximum(truth - high, 0)
    return {
        "": label,
        "cases": len(cases),
        "mean error": f"{np.abs(est - truth).mean():.2f}",
        "coverage": f"{100 * np.mean(missed_by == 0):.1f}",
        "half-width": f"{np.mean(high - low) / 2:.1f}",
        "interval score": f"{np.mean(high - low + 2 / ALPHA * missed_by):.0f}",
    }


def alternatives(errors, own, before):
    """Other ways to use an audit's table of `errors`, each as an estimate and its limits.

    `own` is the question's ordinary row. `before` has the estimates under demographic weights, of
    the benchmarks and then of the question.
    """
    k, p = len(errors), own.est
    t = stats.t.ppf(1 - ALPHA / 2, k)

    def around(centre, reach):
        return centre, *expit(logit(centre) + np.array([-reach, reach]))

    def from_deviations(centre, deviations):
        return around(centre, deviations / np.sqrt(centre * (1 - centre)))

    z = errors.error / errors.sd
    yield (
        "mean absolute error for the root mean square",
        from_deviations(p, t * 1.2533 * z.abs().mean()),
    )
    rank = min(int(np.ceil((k + 1) * (1 - ALPHA))), k)
    yield "conformal: the errors' own quantile", from_deviations(p, np.sort(z.abs())[rank - 1])
    gaps = logit(errors.est) - logit(errors.known)
    variance = np.mean(gaps**2 - (errors.se / errors.sd**2) ** 2) + (own.se / (p * (1 - p))) ** 2
    yield "errors measured in log odds", around(p, t * np.sqrt(variance))
    shifted = p - z.mean() * np.sqrt(p * (1 - p))
    yield "subtract the mean error", from_deviations(shifted, t * z.std())
    # If the unmeasured variables push the way that the measured ones did, go further that way.
    moved = (errors.est - before[:-1]) / errors.sd
    further = -(moved @ z) / (moved @ moved)
    left = np.sqrt(np.mean((z + further * moved) ** 2))
    yield (
        "extend the weights' correction",
        from_deviations(p + further * (p - before[-1]), t * left),
    )


def held_out(panels, reference, known, tried):
    """Each way of weighting and auditing, with each question in turn as the unknown one."""
    rng = np.random.default_rng(0)
    for panel in panels.values():
        demographic = weigh(panel, reference, known[:0])
        for question, truth in known.items():
            others = known.drop(question)
            others = others.iloc[rng.permutation(len(others))]
            share, se = panel[question].mean(), panel[question].sem()
            yield "no weights, no audit", (truth, share, share - 1.96 * se, share + 1.96 * se)
            yield "demographics, no audit", (truth, *interval(demographic, question))
            for k in (5, 8, 15):
                found = interval(demographic.audit(others[:k]), question)
                yield f"demographics, audit of {k}", (truth, *found)
            for k in (8, 15):
                weighted = weigh(panel, reference, others[:k])
                audit = weighted.audit(others[:k])
                yield (
                    f"demographics and {k} benchmarks, audit of the same",
                    (truth, *interval(audit, question)),
                )
            yield "demographics and 15 benchmarks, no audit", (truth, *interval(weighted, question))
            tried += compared(demographic, weighted, audit, question, truth)


def compared(demographic, weighted, audit, question, truth):
    """The audit's own interval for a question, and then each alternative's."""
    errors = audit.to_frame()
    before = np.array([demographic.mean(name).est.item() for name in [*errors.index, question]])
    others = alternatives(errors, weighted.mean(question).iloc[0], before)
    return [
        (name, (truth, *found))
        for name, found in [("the audit", interval(audit, question)), *others]
    ]


def other_weights(panels, reference, known, more):
    """The error and ordinary interval under other weights, with each question kept out in turn."""
    for panel in panels.values():
        for question, truth in known.items():
            others = known.drop(question)
            for name, weighted in {
                "flexible=True": weigh(panel, reference, others, flexible=True),
                "12 further variables": weigh(panel, reference, pd.concat([others, more])),
            }.items():
                yield name, (truth, *interval(weighted, question))


def odds_ratios(panels, reference, known):
    """The odds ratio of `sensitivity` that reaches the truth, against the strongest covariate's."""
    ratios = []
    for panel in panels.values():
        for question, truth in known.items():
            formula = f"{question} ~ {' + '.join(DEMOGRAPHICS)}"
            fit = fpm.integrative_fpm(formula, panel, reference, weights="w", penalty=None)
            found = fit.sensitivity([1])
            ratios.append((found.tipping_point(truth).estimate, found.benchmarks.iloc[0]))
    true, strongest = np.array(ratios).T
    size = np.abs(np.log(true))
    beyond = size > np.abs(np.log(strongest))
    return {
        "least": f"{true.min():.2f}",
        "greatest": f"{true.max():.2f}",
        "median, or its inverse": f"{np.exp(np.median(size)):.2f}",
        "beyond the strongest covariate's": f"{beyond.sum()} of {len(true)}",
    }


def show(title, cases):
    by_label = {}
    for label, case in cases:
        by_label.setdefault(label, []).append(case)
    print_table(title, [scores(label, own) for label, own in by_label.items()])


def further_questions(panels, reference, known, more):
    """The audit and its alternatives on the `more` questions, which are no benchmarks."""
    for panel in panels.values():
        demographic, weighted = (weigh(panel, reference, own) for own in (known[:0], known))
        audit = weighted.audit(known)
        for question, truth in more.items():
            yield from compared(demographic, weighted, audit, question, truth)


def main():
    parts = ["held_out", "further", "weights", "odds"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    options = parser.parse_args()
    warnings.simplefilter("ignore", fpm.IntegrativeFPMWarning)
    panels, reference, every = load(options.folder, BENCHMARKS | FURTHER)
    study, more, tried = (panels, reference, every[list(BENCHMARKS)]), every[list(FURTHER)], []
    if "held_out" in options.only:
        show("Each question in turn, in points and percent", held_out(*study, tried))
        show("Alternatives, with 15 benchmarks in the weights and the audit", tried)
    if "further" in options.only:
        title = "The further questions, with all 16 benchmarks in the weights and the audit"
        show(title, further_questions(*study, more))
    if "odds" in options.only:
        print_table("The true odds ratio of joining", [odds_ratios(*study)])
    if "weights" in options.only:
        show("Other weights on 15 benchmarks, no audit", other_weights(*study, more))


if __name__ == "__main__":
    main()
