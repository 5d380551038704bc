# Simulates a panel, calibrates it with the R package survey, and stores its estimates.
suppressMessages({library(survey); library(jsonlite)})
set.seed(1)
n <- 900
panel <- data.frame(
  sex = sample(c("f", "m"), n, TRUE, c(0.6, 0.4)),
  region = sample(c("east", "north", "west"), n, TRUE, c(0.5, 0.3, 0.2)),
  age = round(runif(n, 18, 75)),
  base = round(exp(rnorm(n, 0, 0.3)), 3),
  party = sample(c("blue", "green", "red"), n, TRUE, c(0.4, 0.25, 0.35))
)
panel$income <- round(exp(3 + 0.01 * panel$age + 0.3 * (panel$sex == "m") + rnorm(n, 0, 0.4)), 3)
panel$rent <- round(0.3 * panel$income + rexp(n, 0.3), 3)
panel$voted <- rbinom(n, 1, plogis(-1.5 + 0.03 * panel$age + 0.5 * (panel$party == "red")))
panel$visits <- rpois(n, exp(0.01 * panel$age))
panel$trust <- ifelse(panel$voted == 1, sample(1:5, n, TRUE), NA)
write.csv(panel, "panel.csv", row.names = FALSE)

size <- 1e9
totals <- size * c(`(Intercept)` = 1, sexm = 0.49, regionnorth = 0.33, regionwest = 0.3, age = 49)
figures <- function(x) list(est = unname(coef(x)), se = unname(as.vector(SE(x))))
cases <- list()
for (method in c("raking", "linear")) for (bounded in c(FALSE, TRUE)) for (based in c(FALSE, TRUE)) {
  start <- if (based) panel$base else rep(1, n)
  design <- svydesign(~1, weights = start * size / sum(start), data = panel)
  bounds <- if (bounded) c(0.55, 1.9) else c(-Inf, Inf)
  design <- calibrate(design, ~ sex + region + age, totals, calfun = method, bounds = bounds,
                      epsilon = 1e-12, maxit = 200)
  quantiles <- svyquantile(~income, design, c(0.25, 0.5, 0.9), qrule = "math")$income
  glm_of <- function(formula, family) {
    figures(svyglm(formula, design, family = family, control = list(epsilon = 1e-12)))
  }
  cases[[length(cases) + 1]] <- list(
    method = method, bounded = bounded, based = based, weights = unname(weights(design))[1:40],
    mean = figures(svymean(~income, design)), total = figures(svytotal(~income, design)),
    domain = figures(svymean(~trust, design, na.rm = TRUE)),
    shares = figures(svymean(~party, design)),
    by = figures(svyby(~income, ~party, design, svymean)),
    ratio = figures(svyratio(~rent, ~income, design)),
    quantile = list(est = unname(quantiles[, 1]), se = unname(quantiles[, 4])),
    gaussian = glm_of(income ~ age + party, gaussian()),
    binomial = glm_of(voted ~ age + party, quasibinomial()),
    poisson = glm_of(visits ~ age + sex, quasipoisson()),
    test = unname(svychisq(~ party + voted, design)$statistic)
  )
}
versions <- list(R = as.character(getRversion()), survey = as.character(packageVersion("survey")))
write_json(list(versions = versions, cases = cases), "weigh.json", digits = NA, auto_unbox = TRUE)
