# R survey on the draws of questionnaire.py: each panel is raked to its survey's estimated totals.
suppressMessages(library(survey))
folder <- commandArgs(TRUE)[1]
people <- read.csv(file.path(folder, "people.csv"))
draws <- lapply(strsplit(readLines(file.path(folder, "draws.txt")), " "), as.integer)
terms <- reformulate(grep("^v", names(people), value = TRUE))
found <- lapply(seq(1, length(draws), 2), function(run) tryCatch({
  panel <- people[draws[[run]], ]
  totals <- colSums(model.matrix(terms, people[draws[[run + 1]], ])) * nrow(people) / 1000
  design <- svydesign(~1, weights = rep(totals[1] / nrow(panel), nrow(panel)), data = panel)
  design <- calibrate(design, terms, totals, calfun = "raking", force = TRUE)
  mean <- svymean(~y, design)
  total <- svytotal(~y, design)
  model <- svyglm(y ~ x + g, design)
  c(mean = coef(mean)[[1]], mean_se = SE(mean)[[1]], total = coef(total)[[1]],
    total_se = SE(total)[[1]], intercept = coef(model)[[1]], intercept_se = SE(model)[[1]])
}, error = function(error) NULL))  # a draw that R cannot rake is left out
write.csv(do.call(rbind, found), file.path(folder, "found.csv"), row.names = FALSE)
