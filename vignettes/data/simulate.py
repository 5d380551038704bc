"""Simulates the files of the questionnaire vignette: a poll in SPSS, and a reference survey."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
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

people["Q1"] = np.where(rng.random(SIZE) < expit(0.6 * old), 1, 2)
mood = 3.2 + 0.3 * old - 0.5 * graduate + rng.normal(size=SIZE)
people["Q2"] = np.where(rng.random(SIZE) < 0.06, 9, mood.round().clip(1, 5))
modes = {
    "Bus": -0.5 - 0.4 * old,
    "Car": 0.6 + 0.5 * old,
    "Bicycle": -1.5 + graduate,
    "On foot": 0.5,
}
for number, index in enumerate(modes.values(), 1):
    people[f"Q3_{number}"] = 1 * (rng.random(SIZE) < expit(index))
people["Q4"] = np.where(rng.random(SIZE) < 0.7 - 0.2 * old, 1, 2)
minutes = np.exp(3.1 + 0.3 * graduate + 0.5 * rng.normal(size=SIZE)).round()
people["Q5"] = minutes.mask(rng.random(SIZE) < 0.03, 999).where(people.Q4 == 1, 0)
people["years"] = rng.integers(*np.array([[18, 35], [35, 55], [55, 86]])[old + 1].T)
panel = people[rng.random(SIZE) < expit(-5.7 - 0.35 * old + 0.8 * graduate)]

scale = ["Very dissatisfied", "Dissatisfied", "Neither", "Satisfied", "Very satisfied"]
labels = {
    "sex": {1: "Female", 2: "Male"},
    "degree": {1: "Degree", 2: "No degree"},
    "Q1": {1: "Own", 2: "Rent"},
    "Q2": dict(enumerate(scale, 1)) | {9: "Don't know"},
    **{f"Q3_{number}": {0: "Not selected", 1: "Selected"} for number in range(1, 5)},
    "Q4": {1: "Yes", 2: "No"},
    "Q5": {999: "Refused"},
}
texts = {
    "id": "Respondent",
    "years": "How old are you?",
    "sex": "Sex",
    "degree": "Education",
    "Q1": "Do you own or rent your home?",
    "Q2": "How satisfied are you with local transport?",
    **{f"Q3_{i}": f"How did you travel last week? - {mode}" for i, mode in enumerate(modes, 1)},
    "Q4": "Do you travel to work?",
    "Q5": "How many minutes is your journey to work?",
}
panel = panel.assign(
    id=np.arange(len(panel)) + 1001,
    sex=np.where(panel.sex == "Female", 1, 2),
    degree=np.where(panel.degree == "Degree", 1, 2),
)
pyreadstat.write_sav(
    panel[list(texts)].astype(float),
    str(FOLDER / "poll.sav"),
    column_labels=texts,
    variable_value_labels=labels,
    row_compress=True,
)
