# Poststratifies glmer's fit of y ~ sex + (1 | g) + ..., for each folder that is named.
# A folder has cells.csv (the factors, ones and zeros) and census.csv (the factors and people).
# Each gets estimates.csv, and the processor seconds of each fit are printed.
suppressMessages(library(lme4))
for (folder in commandArgs(TRUE)) {
  cells <- read.csv(file.path(folder, "cells.csv"))
  census <- read.csv(file.path(folder, "census.csv"))
  columns <- setdiff(names(census), "people")
  pooled <- vapply(census[columns], function(x) is.character(x) && length(unique(x)) > 2, TRUE)
  terms <- ifelse(pooled, sprintf("(1 | %s)", columns), columns)
  formula <- reformulate(terms, quote(cbind(ones, zeros)))
  seconds <- system.time(fit <- suppressMessages(suppressWarnings(glmer(formula, cells, binomial))))
  chances <- predict(fit, census, type = "response", allow.new.levels = TRUE)
  est <- rowsum(census$people * chances, census$area) / rowsum(census$people, census$area)
  write.csv(data.frame(area = rownames(est), est = est[, 1]), file.path(folder, "estimates.csv"),
            row.names = FALSE)
  cat(seconds[["user.self"]] + seconds[["sys.self"]], "\n")
}
