"""Figures 1 and 2 of Yang, Kim & Song (2020), written to docs/figures."""

from functools import partial
from pathlib import Path

from matplotlib.figure import Figure
from simulation import command_line, print_table, repeat

import integrativefpm as fpm

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "figures"


def once(outcome_model, sampling_model, seed):
    data = fpm.datasets.yang_kim_song(outcome_model, sampling_model, seed)
    samples = {"nonprob": data.nonprob, "prob": data.prob, "weights": "weight", "progress": False}
    known = {"penalty": "scad", "hajek": False, "population_size": len(data.population)}
    proposed = fpm.integrative_fpm("y ~ .", **samples)

    def joint(terms):
        return fpm.integrative_fpm(" + ".join(["y ~ 1", *terms]), **samples, penalty=None).est

    true = [f"x{number}" for number in range(1 if sampling_model == "I" else 3, 7)]
    for name, estimate in {
        "naive": lambda: proposed.naive,
        "oracle": lambda: joint(true),
        "p-ipw": lambda: fpm.ipw("y ~ .", **samples, propensity="pooled_weighted", **known).est,
        "p-reg": lambda: fpm.mass_imputation("y ~ .", **samples, **known).est,
        "p-dr0": lambda: joint(proposed.beta_selected),
        "p-dr": lambda: proposed.est,
    }.items():
        try:
            yield {"name": name, "error": estimate() - data.truth}
        except fpm.ConvergenceError:
            continue


if __name__ == "__main__":
    options = command_line(__doc__, 500)
    FOLDER.mkdir(exist_ok=True)
    lines = []
    for number, kind, (right, wrong) in (
        (1, "continuous", ("I", "II")),
        (2, "binary", ("III", "IV")),
    ):
        figure = Figure(figsize=(9, 6), layout="constrained")
        scenarios = (right, "I"), (wrong, "I"), (right, "II"), (wrong, "II")
        for axes, (outcome, sampling) in zip(figure.subplots(2, 2).flat, scenarios, strict=True):
            groups = repeat(partial(once, outcome, sampling), options).groupby("name", sort=False)
            axes.axhline(0, color="#D55E00", linewidth=1)
            style = {"flierprops": {"markersize": 2}, "medianprops": {"color": "#0072B2"}}
            axes.boxplot([rows.error for _, rows in groups], **style)
            axes.set_xticklabels([name for name, _ in groups])
            axes.set(title=f"OM {outcome}, PSM {sampling}", ylabel="estimate − population mean")
            cells = {name: f"{r.error.mean():.3f} ({r.error.std():.3f})" for name, r in groups}
            failed = groups.ngroups * options.runs - groups.size().sum()
            lines.append({"OM": outcome, "PSM": sampling, **cells, "fits with no root": failed})
        figure.suptitle(f"A {kind} outcome: {options.runs} runs of each scenario")
        figure.savefig(FOLDER / f"yks_figure_{number}.png", dpi=90)
    print_table("Bias (standard deviation)", lines)
