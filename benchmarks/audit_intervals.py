"""The coverage and width of an audit's intervals under simulated selection, and its speed."""

import time
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit
from simulation import command_line, print_table, repeat

import integrativefpm as fpm

QUESTIONS = [f"q{i}" for i in range(15)]


def population(rng, size, hidden_spread):
    """Covariates x and g, 15 benchmarks, and the outcomes `share` and `amount`.

    Each question depends on x, and on the unmeasured `trait` by a random amount of this spread.
    """
    people = pd.DataFrame({"x": rng.normal(size=size), "g": rng.integers(3, size=size)})
    people["trait"] = rng.normal(size=size)

    def signal():
        return rng.uniform(-1, 1) * people.x + hidden_spread * rng.normal() * people.trait

    for name in [*QUESTIONS, "share"]:
        people[name] = 1.0 * (rng.random(size) < expit(rng.uniform(-1.5, 1.5) + signal()))
    return people.assign(amount=0.45 * signal() + rng.normal(size=size))


def intervals(seed, size=60_000):
    for selection, hidden_spread in (("explained", 0.0), ("on a hidden trait", 0.6)):
        rng = np.random.default_rng(seed)
        people = population(rng, size, hidden_spread)
        index = (
            -4.1 + 0.5 * people.x + 0.3 * people.g + (0.6 * people.trait if hidden_spread else 0)
        )
        panel = people[rng.random(size) < expit(index)]
        survey, other = (
            fpm.SurveyDesign(people[rng.random(size) < 0.025].assign(w=40.0), "w") for _ in range(2)
        )
        weighted = fpm.weigh("~ x + C(g)", panel, survey)
        exact = people[QUESTIONS].mean()
        sources = {
            "no audit": weighted,
            **{f"{k} exact values": weighted.audit(exact[:k]) for k in (3, 5, 8, 15)},
            "8 from another survey": weighted.audit(other, questions=QUESTIONS[:8]),
            "8 from the reference": weighted.audit(survey, questions=QUESTIONS[:8]),
        }
        for outcome in ("share", "amount"):
            truth = people[outcome].mean()
            found = {name: source.mean(outcome).iloc[0] for name, source in sources.items()}
            ordinary = found["no audit"].ci_high - found["no audit"].ci_low
            for name, row in found.items():
                yield {
                    "selection": selection,
                    "benchmarks": name,
                    "outcome": outcome,
                    "covered": row.ci_low <= truth <= row.ci_high,
                    "width": (row.ci_high - row.ci_low) / ordinary,
                }


def processor_seconds(call, repeats):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def speed(rows, survey, **options):
    """An audit of 15 benchmarks that are all in the formula, over one `weigh`."""
    rng = np.random.default_rng(0)
    panel = population(rng, rows, 0.6)
    people = panel.sample(
        min(rows, 5000), weights=expit(-panel.trait), replace=True, random_state=0
    )
    known = people[QUESTIONS].mean()
    margins = {"x": people.x.mean(), "g": people.g.value_counts(normalize=True), **known}
    reference = fpm.SurveyDesign(people.assign(w=1e4), "w") if survey else fpm.Totals(margins, 5e7)
    formula = "~ x + C(g) + " + " + ".join(QUESTIONS)
    repeats = 5 if rows < 100_000 else 1

    def weigh():
        return fpm.weigh(formula, panel, reference, **options)

    weigh().audit(known)  # loads whatever is loaded on first use
    once = processor_seconds(weigh, repeats)
    both = processor_seconds(lambda: weigh().audit(known), repeats)
    return {
        "rows": f"{rows:,}",
        "reference": "survey" if survey else "margins",
        "options": ", ".join(f"{name}={value}" for name, value in options.items()),
        "weigh, s": f"{once:.3f}",
        "audit / weigh": f"{both / once - 1:.1f}",
    }


def main():
    options = command_line(__doc__, 1000, ["intervals", "speed"])
    if "intervals" in options.only:
        cases = repeat(intervals, options).groupby(["selection", "benchmarks"], sort=False)
        lines = []
        for (selection, benchmarks), rows in cases:
            lines.append({"selection": selection, "benchmarks": benchmarks})
            for outcome, own in rows.groupby("outcome", sort=False):
                lines[-1][f"{outcome}: coverage"] = f"{100 * own.covered.mean():.1f}"
                lines[-1][f"{outcome}: width / ordinary"] = f"{own.width.mean():.2f}"
        print_table("Intervals", lines)
    if "speed" in options.only:
        warnings.simplefilter("ignore", fpm.IntegrativeFPMWarning)
        lines = [
            speed(rows, survey) for rows in (1000, 10_000, 300_000) for survey in (False, True)
        ]
        lines += [speed(10_000, True, bounds=(0.3, 4)), speed(10_000, True, flexible=True)]
        print_table("Speed", lines)


if __name__ == "__main__":
    main()
