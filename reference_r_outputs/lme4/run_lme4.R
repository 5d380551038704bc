# Simulates a census and a panel, and stores lme4's poststratified estimate for each area.
suppressMessages(library(lme4))
set.seed(1)
areas <- sprintf("A%02d", 1:40)
census <- expand.grid(area = areas, sex = c("f", "m"), age = letters[1:4], stringsAsFactors = FALSE)
at <- match(census$area, areas)
census$level <- round(rnorm(40), 2)[at]
census$people <- ceiling(rlnorm(40, 6, 0.7)[at] * rgamma(nrow(census), 3, 3))
age <- match(census$age, letters)
predictor <- rnorm(40, 0, 0.5)[at] + 0.3 * census$level + 0.4 * (census$sex == "m") +
  c(-0.6, -0.1, 0.2, 0.5)[age] + rnorm(160, 0, 0.3)[at + 40 * (age - 1)]

# The last two areas have no rows in the panel.
rows <- sample(nrow(census), 3000, TRUE, census$people * age * (at <= 38))
panel <- census[rows, c("area", "sex", "age", "level")]
panel$yes <- rbinom(3000, 1, plogis(predictor[rows]))
panel$rare <- rbinom(3000, 1, plogis(predictor[rows] - 2.5))
panel$score <- round(50 + 10 * predictor[rows] + rnorm(3000, 0, 15), 1)
panel$visits <- rpois(3000, exp(predictor[rows] - 0.5))

cases <- list(
  c("binomial", "yes ~ sex + (1 | age) + (1 | area)"),
  c("binomial", "yes ~ sex + level + (1 | age) + (1 | area) + (1 | area:age)"),
  c("binomial", "rare ~ sex + level + (1 | age) + (1 | area)"),
  c("gaussian", "score ~ sex + (1 | age) + (1 | area)"),
  c("gaussian", "score ~ sex + level + (1 | age) + (1 | area/age)"),
  c("poisson", "visits ~ sex + level + (1 | age) + (1 | area)")
)
results <- lapply(cases, function(case) {
  formula <- as.formula(case[2])
  fit <- if (case[1] == "gaussian") lmer(formula, panel) else glmer(formula, panel, case[1])
  means <- predict(fit, census, type = "response", allow.new.levels = TRUE)
  est <- rowsum(census$people * means, census$area) / rowsum(census$people, census$area)
  data.frame(
    family = case[1], formula = case[2], singular = isSingular(fit),
    area_sd = signif(attr(VarCorr(fit)$area, "stddev")[[1]], 7), area = areas,
    est = signif(est[, 1], 7)
  )
})
write.csv(census, "census.csv", row.names = FALSE, quote = FALSE)
write.csv(panel, gzfile("panel.csv.gz"), row.names = FALSE, quote = FALSE)
write.csv(do.call(rbind, results), "lme4.csv", row.names = FALSE)
cat(R.version.string, "with lme4", format(packageVersion("lme4")), "\n")
