# Seconds that R survey takes to rake weighing.py's panel, and to tabulate any questions in it.
suppressMessages(library(survey))
panel <- read.csv(commandArgs(TRUE)[1], colClasses = "factor")
margins <- grep("^m", names(panel), value = TRUE)
wanted <- lapply(margins, function(name) {
  setNames(data.frame(levels(panel[[name]]), 1e8 / nlevels(panel[[name]])), c(name, "Freq"))
})
design <- svydesign(~1, weights = rep(1, nrow(panel)), data = panel)
raking <- system.time(raked <- rake(design, lapply(margins, reformulate), wanted))
# Every question costs the same, so a tenth of them are timed.
questions <- grep("^q.*0$", names(panel), value = TRUE)
tables <- system.time(for (question in questions) {
  for (by in margins) svyby(reformulate(question), reformulate(by), raked, svymean)
})
cat(raking[["elapsed"]] + 10 * tables[["elapsed"]])
