"""Tables 2 and 3 of Yang, Kim & Song (2020), beside the published figures in brackets."""

from functools import partial

from simulation import command_line, coverage, print_table, repeat, row

import integrativefpm as fpm

OUTCOME_TERMS = {"x3", "x4", "x5", "x6"}
SAMPLING_TERMS = {"I": {"x1", "x2", "x3", "x4"}, "II": OUTCOME_TERMS}
# Under, over, false negatives and false positives for β, the same for α, then the coverage.
PUBLISHED = {
    "I-I": (0, 31.8, 0, 1.4, 0, 0, 0, 0, 95.2),
    "II-I": (70.6, 15, 0.9, 0.2, 0, 0, 0, 0, 94.6),
    "I-II": (0, 32.8, 0, 1.4, 100, 100, 4, 1, 96.2),
    "II-II": (0, 0.4, 0, 0.4, 100, 100, 3.5, 4.3, 88.2),
    "III-I": (0, 0, 0, 0, 0, 0, 0, 0, 95.7),
    "IV-I": (100, 0, 2.1, 0, 0, 0, 0, 0, 95.5),
    "III-II": (0, 0, 0, 0, 100, 100, 4, 1, 95.6),
    "IV-II": (100, 0, 4, 0, 100, 96, 4, 1, 42.9),
}


def once(outcome_model, sampling_model, seed):
    data = fpm.datasets.yang_kim_song(outcome_model, sampling_model, seed)
    fit = fpm.integrative_fpm("y ~ .", data.nonprob, data.prob, weights="weight", progress=False)
    errors = {}
    for model, chosen, true in (
        ("β", set(fit.beta_selected), OUTCOME_TERMS),
        ("α", set(fit.alpha_selected), SAMPLING_TERMS[sampling_model]),
    ):
        errors |= {f"{model} FN": len(true - chosen), f"{model} FP": len(chosen - true)}
    yield row("p-dr", fit, data.truth, **errors)


if __name__ == "__main__":
    options = command_line(__doc__, 500, list(PUBLISHED))
    selection, intervals = [], []
    for scenario in options.only:
        models, paper = scenario.split("-"), PUBLISHED[scenario]
        rows, name = repeat(partial(once, *models), options), {"OM": models[0], "PSM": models[1]}
        ours = {}
        for model in "βα":
            missed, false = rows[f"{model} FN"], rows[f"{model} FP"]
            ours[f"{model} under %"] = 100 * (missed > 0).mean()
            ours[f"{model} over %"] = 100 * (false > 0).mean()
            ours |= {f"{model} FN": missed.mean(), f"{model} FP": false.mean()}
        cells = zip(ours.items(), paper[:8], strict=True)
        selection.append(name | {key: f"{value:.1f} ({known:g})" for (key, value), known in cells})
        intervals.append(name | coverage(rows) | {"paper's coverage": paper[8]})
    print_table("Table 2: selection", selection)
    print_table("Table 3: coverage of 95% intervals", intervals)
