# Seconds that R survey takes to rake weighing.py's panel, and to tabulate any questions in it.
suppressMessages(library(survey))
panel <- read.csv(commandArgs(TRUE)[1], colClasses = "factor")
margins <- grep("^m", names(panel), value = TRUE)
wanted <- lapply(margins, function(name) {
  setNames(data.frame(levels(panel[[name]]), 1e8 / nlevels(panel[[name]])), c(name, "Freq"))
})
design <- svydesign(~1, weights = rep(1, nrow(panel)), data = panel)
cat(system.time({
  raked <- rake(design, lapply(margins, reformulate), wanted)
  for (question in grep("^q", names(panel), value = TRUE)) {
    for (by in margins) svyby(reformulate(question), reformulate(by), raked, svymean)
  }
})[["elapsed"]])
