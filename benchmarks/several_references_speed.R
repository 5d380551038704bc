# Processor seconds that nonprobsampling takes for the work in several_references_speed.py.
suppressMessages({library(survey); library(nonprobsampling)})
read <- function(name) {
  read.csv(file.path(commandArgs(TRUE)[1], paste0(name, ".csv")), stringsAsFactors = TRUE)
}
panel <- read("panel")
designs <- lapply(c("first", "second"), function(name) {
  svydesign(~psu, strata = ~stratum, weights = ~w, data = read(name))
})
formulas <- list(~ a + b + c + d + e, ~ a + b + c + f + g)
work <- function() {
  fit <- suppressWarnings(est_pw(c(list(panel), designs), sp_order = "given", p_formula = formulas))
  pwmean(fit, "y")
}
cat(min(replicate(2, sum(system.time(work())[c("user.self", "sys.self")]))))
