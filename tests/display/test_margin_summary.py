"""The weighting table and the references' terms, as summaries and reports show them."""

import numpy as np
import pandas as pd

import integrativefpm as fpm
from integrativefpm._display.margin_summary import weighting_html


def lines(result):
    return [" ".join(line.split()) for line in str(result.summary()).splitlines()]


def test_every_level_is_listed_by_its_label():
    panel = pd.DataFrame({"sex": ["<f>"] * 30 + ["m"] * 70})
    margins = fpm.Totals({"sex": {"<f>": 600, "m": 400}, "race": {"a": 0.2, "b": 0.8}})
    weighted = fpm.weigh("~ sex", panel, margins)
    assert {"sex: <f> 0.6000 0.3000 0.6000 30", "sex: m 0.4000 0.7000 0.4000 70"} < set(
        lines(weighted)
    )
    assert any(line.startswith("race: a 0.2000") for line in lines(weighted))
    page = "".join(weighting_html(weighted.weighting_table()))
    assert "sex: &lt;f&gt;" in page and ">60.0%<" in page and "who answered" not in page


def test_a_long_margin_is_cut_in_the_summary_and_whole_in_the_report():
    sizes = np.where(np.arange(200) == 150, 40, 3)
    panel = pd.DataFrame({"county": np.repeat([f"c{i}" for i in range(200)], sizes)})
    margins = fpm.Totals({"county": {f"c{i}": 1000 for i in range(201)}})
    weighted = fpm.weigh("~ county", panel, margins)
    shown = [line.split()[1] for line in lines(weighted) if line.startswith("county:")]
    assert len(shown) == 13 and {"c150", "c200", "and"} < set(shown)
    page = "".join(weighting_html(weighted.weighting_table()))
    assert all(f">county: c{i}<" in page for i in range(201))


def test_summaries_say_which_reference_gave_each_term(pair):
    references = [
        fpm.SurveyDesign(pair["prob"][["a", "b", "weight"]], "weight"),
        fpm.Totals({"c": 0}),
    ]
    fit = fpm.calibration("y ~ a + b + c", pair["nonprob"], references)
    assert fit.n_prob == len(pair["prob"])
    for result in (fit, fpm.weigh("~ a + b + c", pair["nonprob"], references)):
        assert [line for line in lines(result) if line.startswith("gave")] == [
            "gave a, b",
            "gave c",
        ]


def test_merged_levels_stand_below_their_group():
    panel = pd.DataFrame({"age": ["a"] * 60 + ["b"] * 40})
    weighted = fpm.weigh("~ age", panel, fpm.Totals({"age": {"a": 500, "b": 300, "c": 200}}))
    assert [line for line in lines(weighted) if line.startswith("age:")] == [
        "age: a 0.5000 0.6000 0.5000 60",
        "age: b or c 0.5000 0.4000 0.5000 40 merged",
        "age: b 0.3000 0.4000 0.5000 40 part of the above",
        "age: c 0.2000 0.000 0.000 0 part of the above",
    ]
