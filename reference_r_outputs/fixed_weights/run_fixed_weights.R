# Stores R survey's estimates on ../weigh/panel.csv, with its column "base" as fixed weights.
suppressMessages({library(survey); library(jsonlite)})
panel <- read.csv("../weigh/panel.csv")
panel$house <- (seq_len(nrow(panel)) - 1) %/% 4
panel$side <- factor(ifelse(panel$voted == 1, "voter", "abstainer"))
figures <- function(x) list(est = unname(coef(x)), se = unname(as.vector(SE(x))))
cases <- list()
for (clustered in c(FALSE, TRUE)) {
  design <- svydesign(if (clustered) ~house else ~1, weights = ~base, data = panel)
  older <- subset(design, age >= 50)
  glm_of <- function(formula, family, on = design) {
    figures(svyglm(formula, on, family = family, control = list(epsilon = 1e-12)))
  }
  quantiles <- svyquantile(~income, design, c(0.25, 0.5, 0.9), qrule = "math")$income
  by_party <- svyby(~income, ~party, design, svymean, covmat = TRUE)
  test <- svychisq(~ party + voted, design)
  share <- svyciprop(~voted, design, method = "xlogit")
  cases[[length(cases) + 1]] <- list(
    clustered = clustered,
    estimates = list(
      mean = figures(svymean(~income, design)), total = figures(svytotal(~income, design)),
      domain = figures(svymean(~trust, design, na.rm = TRUE)),
      shares = figures(svymean(~party, design)), by = figures(by_party),
      totals_by = figures(svyby(~income, ~party, design, svytotal)),
      ratio = figures(svyratio(~rent, ~income, design)),
      quantile = list(est = unname(quantiles[, 1]), se = unname(quantiles[, 4])),
      older_mean = figures(svymean(~income, older)), older_total = figures(svytotal(~income, older)),
      older_shares = figures(svymean(~party, older)),
      older_gaussian = glm_of(income ~ age + party, gaussian(), older),
      two_labels = glm_of(side ~ age + party, quasibinomial()),
      gaussian_offset = glm_of(income ~ age + offset(rent), gaussian()),
      binomial_offset = glm_of(voted ~ party + offset(age / 30), quasibinomial()),
      poisson_offset = glm_of(visits ~ sex + offset(log(age)), quasipoisson())
    ),
    difference = figures(svycontrast(by_party, c(-1, 0, 1))),
    mean_interval = as.vector(confint(svymean(~income, design), df = degf(design))),
    share_interval = as.vector(attr(share, "ci")),
    test = unname(c(test$statistic, test$parameter, test$p.value))
  )
}
versions <- list(R = as.character(getRversion()), survey = as.character(packageVersion("survey")))
write_json(list(versions = versions, cases = cases), "fixed_weights.json", digits = NA, auto_unbox = TRUE)
