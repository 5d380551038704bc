# Poststratifies glmer's fit of y ~ sex + (1 | g) + ..., for each folder that is named.
# A folder has cells.csv (the covariates, ones and zeros) and census.csv (the covariates, and one or
# more columns of counts whose names start with "people"). It gets estimates.csv.
suppressMessages(library(lme4))
for (folder in commandArgs(TRUE)) {
  cells <- read.csv(file.path(folder, "cells.csv"))
  census <- read.csv(file.path(folder, "census.csv"))
  people <- census[startsWith(names(census), "people")]
  columns <- setdiff(names(census), names(people))
  pooled <- vapply(census[columns], function(x) is.character(x) && length(unique(x)) > 2, TRUE)
  terms <- ifelse(pooled, sprintf("(1 | %s)", columns), columns)
  formula <- reformulate(terms, quote(cbind(ones, zeros)))
  time <- system.time(fit <- suppressMessages(suppressWarnings(glmer(formula, cells, binomial))))
  chances <- predict(fit, census, type = "response", allow.new.levels = TRUE)
  est <- rowsum(people * chances, census$area) / rowsum(people, census$area)
  seconds <- time[["user.self"]] + time[["sys.self"]]
  write.csv(cbind(est, seconds, singular = isSingular(fit)), file.path(folder, "estimates.csv"))
}
