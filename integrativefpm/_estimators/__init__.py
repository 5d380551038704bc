"""One short function for each estimator, and the steps that they share."""
