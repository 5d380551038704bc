"""R-style formulas, from their text to design matrices.

A formula is a sum of *terms*, and a term is a product of *factors*. A factor is a column, such as
``age``, or a *call* on columns, such as ``log(income)`` or ``I(age > 65)``.

- parsing.py turns the text into terms, by R's rules.
- expressions.py and operators.py rewrite each call as Python.
- evaluation.py computes a call, with the functions of functions.py and the levels of levels.py.
- learning.py keeps what a call learns from the data, so that it can be applied to other rows.
- logic.py and uses.py serve estimates on questions with skipped or refused answers.
- encoding.py builds the design matrices.
"""
