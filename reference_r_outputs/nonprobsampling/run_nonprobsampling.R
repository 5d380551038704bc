# Simulates a panel and three surveys, and stores what the R package nonprobsampling makes of them.
suppressMessages({library(survey); library(nonprobsampling); library(jsonlite)})
set.seed(1)
size <- 60000
people <- data.frame(psu = rep(1:600, each = 100))
people$stratum <- (people$psu - 1) %/% 100 + 1
local <- rnorm(600, 0, 0.4)[people$psu]
people$sex <- sample(c("f", "m"), size, TRUE)
people$age <- round(runif(size, 18, 80))
people$degree <- cut(local + rnorm(size), c(-Inf, -0.4, 0.6, Inf), c("low", "mid", "top"))
people$volunteers <- rbinom(size, 1, plogis(-1.5 + 0.6 * as.integer(people$degree) + local))
people$voted <- rbinom(size, 1, plogis(-2 + 0.04 * people$age + people$volunteers + local))
people$health <- sample(c("fair", "good", "poor"), size, TRUE, c(0.3, 0.5, 0.2))
people$trust <- round(with(people, 0.02 * age + volunteers + voted - (health == "poor") + rnorm(size)), 3)
people$party <- ifelse(runif(size) < plogis(people$trust - 2), "blue", "red")

joins <- with(people, plogis(-5.3 + 0.7 * volunteers + 0.5 * voted + 0.4 * (health == "good")))
panel <- people[runif(size) < joins, -(1:2)]
clustered <- function(columns, clusters, rows) {
  chosen <- unlist(lapply(0:5, function(stratum) 100 * stratum + sample(100, clusters)))
  found <- people[unlist(lapply(chosen, function(psu) 100 * (psu - 1) + sample(100, rows))), ]
  found$w <- round(size / nrow(found) * exp(rnorm(nrow(found), 0, 0.3)), 2)
  found[c("stratum", "psu", "w", columns)]
}
surveys <- list(
  first = clustered(c("sex", "age", "degree"), 8, 15),
  second = clustered(c("sex", "age", "degree", "volunteers", "voted"), 6, 15),
  third = clustered(c("sex", "volunteers", "health"), 10, 8)
)
write.csv(panel, "panel.csv", row.names = FALSE)
for (name in names(surveys)) write.csv(surveys[[name]], paste0(name, ".csv"), row.names = FALSE)

read <- function(name) read.csv(paste0(name, ".csv"), stringsAsFactors = TRUE)
design <- function(name) svydesign(~psu, strata = ~stratum, weights = ~w, data = read(name))
# With three surveys the package calibrates only on what all three share, so they share nothing else.
columns <- list(
  list(first = c("sex", "age", "degree"), second = c("sex", "age", "degree", "volunteers", "voted")),
  list(first = c("sex", "age", "degree"), third = c("sex", "volunteers", "health")),
  list(third = c("sex", "volunteers", "health"), second = c("sex", "age", "volunteers", "voted")),
  list(first = c("sex", "age", "degree"), second = c("sex", "voted"), third = c("sex", "health")),
  list(third = c("sex", "volunteers"), first = c("sex", "age"), second = c("sex", "degree", "voted"))
)
cases <- lapply(columns, function(used) {
  fit <- est_pw(c(list(read("panel")), lapply(names(used), design)), sp_order = "given",
                p_formula = unname(lapply(used, reformulate)),
                control = pw_solver_control(ftol = 1e-8, xtol = 1e-14))
  figures <- function(...) pwmean(fit, ...)$estimates$adjusted_mean
  list(columns = used, weights = unname(fit$pseudo_weights)[1:30], mean = figures("trust"),
       se = pwmean(fit, "trust")$estimates$adjusted_se, by_party = figures("trust", "party"),
       shares = figures("party"))
})
versions <- list(R = as.character(getRversion()),
                 nonprobsampling = as.character(packageVersion("nonprobsampling")))
write_json(list(versions = versions, cases = cases), "nonprobsampling.json", digits = NA,
           auto_unbox = TRUE, pretty = TRUE)
