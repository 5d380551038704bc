"""Every figure of one book against R survey, on wave 26 of Pew's American Trends Panel.

    python benchmarks/book_in_r.py "FOLDER/ATP W26.sav"

The rows and columns that R estimates are built here from the file's raw codes, without the library.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat

import integrativefpm as fpm
from integrativefpm import Question

GAMES = [f"GAMETYPE_{letter}_W26" for letter in "ABCDEFGH"]
WORRIES = [f"WORRY{letter}_W26" for letter in "ABC"]
QUESTIONS = [
    "SATISF_W26",
    Question("SAFECRIME_W26", nets={"Safe": [1, 2]}, scores={1: 4, 2: 3, 3: 2, 4: 1}),
    Question(WORRIES, nets={"Worry": [1, 2]}, exclude=["Refused"]),
    Question("SHOOTAGE_1_W26", where="GUN_W26 == 'Yes, I own a gun'"),
    Question(GAMES, nets={"Action": ["Shooter games", "Adventure games"]}),
]
BY = ["F_AGECAT_FINAL", ("F_SEX_FINAL", "FORM_W26"), GAMES[:3]]


def rows_by_hand(raw):
    """Each row's value for each respondent, in the book's order; NaN is outside its base."""

    def share(column, *codes):
        return column.isin(codes).where(column.notna()).astype(float)

    safe = raw.SAFECRIME_W26
    rows = [share(raw.SATISF_W26, code) for code in (1, 2, 99)]
    rows += [share(safe, *codes) for codes in ([1], [2], [3], [4], [99], [1, 2])]
    rows.append((5 - safe).where(safe < 99))
    for name in WORRIES:
        rows += [share(raw[name].where(raw[name] < 99), *x) for x in ([1], [2], [3], [1, 2])]
    rows.append(raw.SHOOTAGE_1_W26.where((raw.GUN_W26 == 1) & (raw.SHOOTAGE_1_W26 < 999)))
    rows += [share(raw[name], 1) for name in GAMES]
    return [*rows, np.maximum(raw[GAMES[2]], raw[GAMES[6]])]


def columns_by_hand(raw):
    columns = [raw.QKEY.notna(), *(code == raw.F_AGECAT_FINAL for code in (1, 2, 3, 4))]
    columns += [
        (sex == raw.F_SEX_FINAL) & (form == raw.FORM_W26) for sex in (1, 2) for form in (1, 2)
    ]
    return [*columns, *(raw[name] == 1 for name in GAMES[:3])]


def in_r(raw):
    table = {f"y{i:02}": row for i, row in enumerate(rows_by_hand(raw))}
    table |= {f"c{i:02}": 1 * column for i, column in enumerate(columns_by_hand(raw))}
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(table).assign(w=raw.WEIGHT_W26).to_csv(f"{folder}/rows.csv", index=False)
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), folder], check=True)
        return pd.read_csv(f"{folder}/found.csv")


if __name__ == "__main__":
    panel = fpm.Weighted.from_weights(fpm.read_table(sys.argv[1]), "WEIGHT_W26")
    ours = panel.tabulate(QUESTIONS, BY).to_frame().sort_values("letter", kind="stable")
    theirs = in_r(pyreadstat.read_sav(sys.argv[1])[0])
    print(f"{len(ours)} figures, and {len(theirs)} from R; {ours.thin.sum()} are thin")
    for name in ("est", "se", "n", "weighted_n", "effective_n"):
        print(
            f"{name}: largest difference {np.abs(ours[name].to_numpy() - theirs[name]).max():.1e}"
        )
