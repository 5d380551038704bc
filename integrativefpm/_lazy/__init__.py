"""Fits on lazy tables, which are too large for memory.

A lazy table is replaced by a small frame, its *stand-in*, which goes through `prepare` like any
other. There are two kinds of stand-in.

- If the covariates make few cells, the table is *grouped*. A few rows for each cell then give every
  figure exactly (`grouped`).
- Otherwise it is *streamed*. The stand-in is a *subsample* of its rows (`first_pass`), which gives
  the selection and the starting values. The solution (`refit`) and its variance (`streamed_means`)
  are then sums over blocks of all the rows (`passes`).

As elsewhere, ``sample`` is 0 for nonprob and 1 for the reference, and ``samples`` holds both.
"""
