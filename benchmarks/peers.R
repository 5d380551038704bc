# Times one task in an R package, for speed.py. Prints "seconds estimate".
# Rscript peers.R TASK FORMULA FAMILY nonprob.csv prob.csv REPEATS

arguments <- commandArgs(trailingOnly = TRUE)
task <- arguments[1]
family <- arguments[3]
read <- function(path) {
  table <- read.csv(path)
  if ("region" %in% names(table)) table$region <- factor(table$region)
  table
}
panel <- read(arguments[4])
survey <- read(arguments[5])
outcome <- as.formula(arguments[2])
selection <- outcome[-2]
target <- outcome[-3]

if (task == "IntegrativeFPM") {
  suppressMessages(library(IntegrativeFPM))
  x <- rbind(model.matrix(selection, survey), model.matrix(selection, panel))[, -1]
  in_panel <- rep(0:1, c(nrow(survey), nrow(panel)))
  y <- c(rep(NA, nrow(survey)), panel[[all.vars(target)]])
  weights <- c(survey$weight, rep(1, nrow(panel)))
  run <- function() IntegrativeFPM(y, x, in_panel, weights, family, 1.25, 0.25)$est
} else {
  suppressMessages(library(nonprobsvy))
  design <- svydesign(ids = ~1, weights = ~weight, data = survey)
  weighting <- list(selection = selection, target = target, se = FALSE)
  imputing <- list(outcome = outcome, family_outcome = family)
  both <- c(imputing, selection = selection)
  options <- switch(task,
    selection = c(both, list(
      control_selection = control_sel(est_method = "gee", penalty = "SCAD", nfolds = 5, nlambda = 25),
      control_outcome = control_out(penalty = "SCAD", nfolds = 5, nlambda = 25),
      control_inference = control_inf(vars_selection = TRUE, vars_combine = TRUE, bias_correction = TRUE)
    )),
    logit = weighting,
    probit = c(weighting, method_selection = "probit"),
    cloglog = c(weighting, method_selection = "cloglog"),
    calibrated = c(weighting, list(control_selection = control_sel(est_method = "gee"))),
    glm = imputing,
    nearest = list(outcome = outcome, method_outcome = "nn", control_outcome = control_out(k = 5)),
    pmm = c(imputing, list(method_outcome = "pmm", control_outcome = control_out(k = 5))),
    doubly_robust = both,
    bootstrap = c(both, list(control_inference = control_inf(var_method = "bootstrap", num_boot = 500)))
  )
  run <- function() do.call(nonprob, c(list(data = panel, svydesign = design), options))$output$mean
}

set.seed(1)
seconds <- numeric()
for (i in seq_len(as.integer(arguments[6]))) {
  seconds[i] <- system.time(capture.output(estimate <- suppressWarnings(run())))[["elapsed"]]
}
cat(min(seconds), estimate, "\n")
