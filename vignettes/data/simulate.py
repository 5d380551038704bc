"""Simulates the files of the questionnaire vignette: a Qualtrics export, and a reference survey."""

import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

FOLDER, SIZE = Path(__file__).parent, 200_000
rng = np.random.default_rng(0)
ages = ["18-34", "35-54", "55+"]
people = pd.DataFrame(
    {
        "age": rng.choice(ages, SIZE, p=[0.28, 0.34, 0.38]),
        "sex": rng.choice(["Female", "Male"], SIZE),
        "degree": rng.choice(["Degree", "No degree"], SIZE, p=[0.35, 0.65]),
    }
)
old, graduate = people.age.map(ages.index) - 1, people.degree == "Degree"
people[rng.random(SIZE) < 0.006].assign(weight=166.67).to_csv(FOLDER / "survey.csv", index=False)

people["Q1"] = np.where(rng.random(SIZE) < expit(0.6 * old), "Own", "Rent")
mood = 3.2 + 0.3 * old - 0.5 * graduate + rng.normal(size=SIZE)
people["Q2"] = mood.round().clip(1, 5).astype(int)
modes = {
    "Bus": -0.5 - 0.4 * old,
    "Car": 0.6 + 0.5 * old,
    "Bicycle": -1.5 + graduate,
    "On foot": 0.5,
}
used = pd.DataFrame({mode: rng.random(SIZE) < expit(index) for mode, index in modes.items()})
people["Q3"] = [",".join(used.columns[row]) for row in used.to_numpy()]
minutes = np.exp(3.1 + 0.3 * graduate + 0.5 * rng.normal(size=SIZE)).round().astype(int)
people["Q4"] = minutes.astype(object).where(rng.random(SIZE) < 0.7 - 0.2 * old, "")
panel = people[rng.random(SIZE) < expit(-5.7 - 0.35 * old + 0.8 * graduate)]

texts = {
    "ResponseId": "Response ID",
    "age": "Age",
    "sex": "Sex",
    "degree": "Education",
    "Q1": "Do you own or rent your home?",
    "Q2": "How satisfied are you with local transport, from 1 to 5?",
    "Q3": "How did you travel last week? Select all that apply.",
    "Q4": "How many minutes is your journey to work?",
}
with open(FOLDER / "export.csv", "w", newline="") as file:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerows([texts, texts.values(), [json.dumps({"ImportId": name}) for name in texts]])
    writer.writerows([f"R_{place}", *row] for place, row in enumerate(panel.to_numpy(), 1001))
