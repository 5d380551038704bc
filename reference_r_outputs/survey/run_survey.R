# Simulates the inputs in inputs/ and stores what R's survey package returns for them.
suppressMessages({
  library(survey)
  library(jsonlite)
})
set.seed(1)
dir.create("inputs", showWarnings = FALSE)

# Everything is computed from the file as read back, so that it sees the digits Python will.
store <- function(frame, name) {
  path <- file.path("inputs", paste0(name, ".csv.gz"))
  write.csv(frame, gzfile(path), row.names = FALSE, na = "")
  read.csv(path)
}

truth <- list(
  intercept = 10, x1 = 2, x2 = -0.5,
  level = list(high = 3, low = 0, middle = 1.25)
)
outcome <- function(frame) {
  truth$intercept + truth$x1 * frame$x1 + truth$x2 * frame$x2 +
    unname(unlist(truth$level)[frame$level])
}
covariates <- function(effect) {
  n <- length(effect)
  data.frame(
    x1 = round(rnorm(n) + effect, 3),
    x2 = round(rgamma(n, 4) - effect / 2, 3),
    level = sample(c("low", "middle", "high"), n, TRUE, c(0.4, 0.35, 0.25)),
    group = sample(c("a", "b", "c"), n, TRUE, c(0.45, 0.35, 0.2))
  )
}

# Cluster labels start again in each stratum. sampled: the clusters of each stratum.
clustered <- function(sampled, population) {
  stratum <- rep(seq_along(sampled), sampled)
  rows <- sample(5:10, length(stratum), TRUE)
  of <- rep(seq_along(stratum), rows)
  h <- stratum[of]
  frame <- covariates(rnorm(length(stratum), stratum / 10, 0.5)[of])
  cbind(frame, data.frame(
    stratum = h, zone = ifelse(h %% 2 == 0, "east", "west"), band = (h + 1) %/% 2,
    psu = sequence(sampled)[of], psu_id = of, unit = sequence(rows),
    psu_count = population[h], psu_fraction = (sampled / population)[h],
    unit_count = (rows + sample(20:200, length(stratum), TRUE))[of],
    row_count = (tabulate(h) * (3 + seq_along(sampled)))[h], all_psus = sum(population),
    w = round(runif(length(of), 40, 120) * (1 + h / 5), 2)
  ))
}

# x1 is missing here and there, and throughout one cluster.
gaps <- function(frame, cluster = frame$psu_id == 2) runif(nrow(frame)) < 0.1 | cluster
with_gaps <- function(frame, name, where = gaps(frame)) {
  frame$x1[where] <- NA
  store(frame, name)
}

cases <- list()
add <- function(name, input, design, ..., joint = NULL) {
  values <- outcome(model.frame(design))
  # A subset of a pps design keeps its other rows at weight 0, where NA would spoil the sums.
  design <- update(design, y = ifelse(is.na(values), 0, values), known = !is.na(values))
  domain <- if (anyNA(values)) subset(design, known) else design
  mean <- svymean(~y, domain)
  total <- svytotal(~y, domain)
  by <- suppressWarnings(svyby(~y, ~group, domain, svymean))
  if (inherits(design, "pps")) {
    # svyby has no covariance matrix for these designs: take the same means as ratios of totals.
    parts <- svytotal(~ I(y * (group == "a")) + I(1 * (group == "a")) +
      I(y * (group == "b")) + I(1 * (group == "b")), domain)
    names(parts) <- c("ya", "na", "yb", "nb")
    difference <- svycontrast(parts, quote(ya / na - yb / nb))
  } else {
    together <- suppressWarnings(svyby(~y, ~group, domain, svymean, covmat = TRUE))
    difference <- svycontrast(together, c(a = 1, b = -1))
  }
  pair <- function(est, se) list(est = unname(c(est)), se = unname(c(se)))
  cases[[name]] <<- c(
    list(input = input, arguments = list(...)),
    if (!is.null(joint)) list(joint_probabilities = joint),
    list(expected = list(
      mean = pair(coef(mean), SE(mean)),
      total = pair(coef(total), SE(total)),
      by = setNames(Map(pair, unname(coef(by)), unname(SE(by))), by$group),
      difference = pair(coef(difference), SE(difference)),
      degrees_of_freedom = if (inherits(design, "pps")) NA else degf(design)
    ))
  )
}

# Strata, clusters and corrections

main <- clustered(c(2, 3, 4, 5, 3, 4), c(8, 30, 10, 50, 3, 16))
main$w_zero <- main$w * !gaps(main)
main <- store(main, "clustered")
staged <- function(name, frame, input, weights = "w", strata = NULL, clusters = NULL, fpc = NULL,
                   lonely = NULL) {
  options(survey.lonely.psu = if (is.null(lonely)) "fail" else lonely)
  formula <- function(names) if (!is.null(names)) reformulate(names)
  design <- svydesign(
    ids = if (is.null(clusters)) ~1 else formula(clusters),
    strata = if (!is.null(strata)) interaction(frame[strata], drop = TRUE),
    weights = formula(weights), fpc = formula(fpc), data = frame, nest = TRUE
  )
  given <- list(weights = weights, strata = strata, clusters = clusters, fpc = fpc, lonely = lonely)
  do.call(add, c(list(name, input, design), Filter(Negate(is.null), given)))
}
on_main <- function(name, ...) staged(name, main, "clustered", ...)
on_main("weights_only")
on_main("strata", strata = "stratum")
on_main("strata_fpc", strata = "stratum", fpc = "row_count")
on_main("clusters", clusters = "psu_id")
on_main("clusters_fpc", clusters = "psu_id", fpc = "all_psus")
on_main("strata_clusters", strata = "stratum", clusters = "psu")
on_main("crossed_strata", strata = c("zone", "band"), clusters = "psu")
on_main("fpc_counts", strata = "stratum", clusters = "psu", fpc = "psu_count")
on_main("fpc_fractions", strata = "stratum", clusters = "psu", fpc = "psu_fraction")
on_main("zero_weights", weights = "w_zero", strata = "stratum", clusters = "psu", fpc = "psu_count")
two <- c("psu", "unit")
both <- c("psu_count", "unit_count")
on_main("two_stages", strata = "stratum", clusters = two)
on_main("two_stages_fpc", strata = "stratum", clusters = two, fpc = both)
on_main("weights_from_fpc", weights = NULL, strata = "stratum", clusters = two, fpc = both)
staged("missing_covariate", with_gaps(main, "clustered_gaps"), "clustered_gaps",
  strata = "stratum", clusters = "psu", fpc = "psu_count"
)

# Strata 5 and 6 have one cluster; psu_count makes that of stratum 6 certain.
alone <- store(clustered(c(3, 2, 4, 3, 1, 1), c(12, 20, 9, 30, 5, 1)), "lonely")
for (policy in c("remove", "certainty", "adjust", "average")) {
  on_alone <- function(name, ...) {
    staged(name, alone, "lonely", strata = "stratum", clusters = "psu", lonely = policy, ...)
  }
  on_alone(paste0("lonely_", policy))
  on_alone(paste0("lonely_", policy, "_fpc"), fpc = "psu_count")
}
staged("certain_stratum", store(alone[alone$stratum != 5, ], "certain"), "certain",
  strata = "stratum", clusters = "psu", fpc = "psu_count"
)
thin <- alone
thin$group[thin$group == "c" & thin$stratum %in% 1:2] <- "a"
staged("lonely_average_absent_group", store(thin, "lonely_thin"), "lonely_thin",
  strata = "stratum", clusters = "psu", lonely = "average"
)
single <- store(main[main$psu_id != 4 | main$unit == 1, ], "lonely_unit")
for (policy in c("remove", "adjust")) {
  staged(paste0("lonely_second_stage_", policy), single, "lonely_unit",
    strata = "stratum", clusters = two, fpc = both, lonely = policy
  )
}
options(survey.lonely.psu = "fail")

# Replicate weights

paired <- clustered(rep(2, 7), rep(20, 7))
multipliers <- function(frame, type, strata = ~stratum, ...) {
  design <- svydesign(~psu_id, strata = strata, weights = ~w, data = frame)
  design <- as.svrepdesign(design, type, compress = FALSE, ...)
  structure(unclass(as.matrix(design$repweights)), rscales = design$rscales)
}
replicate_frame <- function(frame, factors, name, combined = TRUE) {
  columns <- matrix(round(factors * if (combined) frame$w else 1, 8), nrow(frame))
  colnames(columns) <- paste0("rep", seq_len(ncol(columns)))
  store(cbind(frame[c("x1", "x2", "level", "group", "w")], columns), name)
}
replicated <- function(name, frame, input, type, combined = TRUE, ...) {
  for (mse in list(NULL, TRUE)) {
    more <- c(list(...), mse = mse)
    design <- suppressWarnings(do.call(svrepdesign, c(list(
      data = frame, weights = ~w, repweights = "^rep[0-9]+$", type = type,
      combined.weights = combined
    ), more)))
    do.call(add, c(list(
      paste0(name, if (!is.null(mse)) "_mse"), input, design,
      weights = "w", replicates = "^rep[0-9]+$", replicate_type = type
    ), if (!combined) list(combined_weights = FALSE), more))
  }
}

jk1 <- multipliers(main, "JK1", NULL)
jk1_frame <- replicate_frame(main, jk1, "jk1")
replicated("jk1", jk1_frame, "jk1", "JK1")
replicated("jk1_scale", jk1_frame, "jk1", "JK1", scale = 0.8)
replicated("jk1_multipliers", replicate_frame(main, jk1, "jk1_multipliers", FALSE),
  "jk1_multipliers", "JK1",
  combined = FALSE, scale = 20 / 21
)
jkn <- multipliers(main, "JKn")
jkn_frame <- replicate_frame(main, jkn, "jkn")
replicated("jkn", jkn_frame, "jkn", "JKn", rscales = attr(jkn, "rscales"))
replicated("jkn_missing_covariate", with_gaps(jkn_frame, "jkn_gaps", gaps(main)), "jkn_gaps", "JKn",
  rscales = attr(jkn, "rscales")
)
replicated("other", jkn_frame, "jkn", "other", scale = 0.7, rscales = rep(c(0, 0.5, 1.5), 7))
jk2 <- sapply(1:7, function(h) ifelse(paired$stratum == h, 2 * (paired$psu == 1), 1))
replicated("jk2", replicate_frame(paired, jk2, "jk2"), "jk2", "JK2")
brr <- multipliers(paired, "BRR")
replicated("brr", replicate_frame(paired, brr, "brr"), "brr", "BRR")
fay <- multipliers(paired, "Fay", fay.rho = 0.3)
replicated("fay", replicate_frame(paired, fay, "fay"), "fay", "Fay", rho = 0.3)
boot <- multipliers(main, "subbootstrap", replicates = 30)
replicated("bootstrap", replicate_frame(main, boot, "bootstrap"), "bootstrap", "bootstrap")
signs <- 2 * hadamard(15) - 1
row <- (seq_len(nrow(paired)) - 1) %% 15
sdr <- replicate_frame(paired, 1 + (signs[row + 2, ] - signs[(row + 1) %% 15 + 2, ]) / 2^1.5, "sdr")
replicated("successive_difference", sdr, "sdr", "successive-difference")
replicated("acs", sdr, "sdr", "ACS")

# Group c lies in two clusters, which some half-samples both lack.
rare <- paired
rare$group[rare$group == "c" & !rare$psu_id %in% c(1, 3)] <- "a"
rare$group[rare$psu_id %in% c(1, 3) & rare$unit <= 3] <- "c"
replicated("brr_empty_group", replicate_frame(rare, brr, "brr_rare"), "brr_rare", "BRR")

# Joint inclusion probabilities

pairwise <- function(name, frame, input, joint, matrix_input, ...) {
  # By default ppsmat rounds small covariances to zero.
  design <- svydesign(~1, probs = diag(joint), data = frame, pps = ppsmat(joint, tolerance = 0))
  add(name, input, design, ..., joint = matrix_input)
}
store_matrix <- function(joint, name) unname(as.matrix(store(as.data.frame(joint), name)))

# Poisson sampling of clusters, then a simple random sample in each.
few <- clustered(c(5, 5), c(50, 50))
first <- round(runif(10, 0.05, 0.4), 2)[few$psu_id]
taken <- tabulate(few$psu_id)[few$psu_id]
p <- first * taken / few$unit_count
joint <- ifelse(outer(few$psu_id, few$psu_id, "=="), p * (taken - 1) / (few$unit_count - 1), outer(p, p))
diag(joint) <- p
joint <- store_matrix(joint, "joint_matrix")
few <- store(cbind(few[c("x1", "x2", "level", "group")], w = 1 / p), "joint")
pairwise("joint", few, "joint", joint, "joint_matrix", weights = "w")
pairwise("joint_without_weights", few, "joint", joint, "joint_matrix")
pairwise("joint_missing_covariate", with_gaps(few, "joint_gaps", gaps(few, FALSE)), "joint_gaps",
  joint, "joint_matrix",
  weights = "w"
)

# The non-probability sample

nonprob <- covariates(rep(0.6, 300))
nonprob$y <- outcome(nonprob)
nonprob$y_noisy <- round(nonprob$y + nonprob$x1^2 / 2 + rnorm(300, sd = 2), 3)
nonprob <- store(nonprob, "nonprob")

model <- ~ x1 + x2 + level + group
totals <- colSums(model.matrix(model, main) * main$w)
start <- svydesign(~1, weights = rep(totals[[1]] / 300, 300), data = nonprob)
calibrations <- sapply(c("linear", "raking"), simplify = FALSE, function(method) {
  fit <- calibrate(start, model, totals, calfun = method, epsilon = 1e-13, maxit = 200)
  list(mean = unname(coef(svymean(~y_noisy, fit))), weights = unname(weights(fit)))
})

write_json(list(
  versions = list(
    R = as.character(getRversion()), survey = as.character(packageVersion("survey")),
    jsonlite = as.character(packageVersion("jsonlite"))
  ),
  coefficients = truth,
  cases = cases,
  calibration = c(list(
    formula = "y_noisy ~ x1 + x2 + level + group", input = "clustered", weights = "w",
    totals = as.list(totals)
  ), calibrations)
), "survey.json", auto_unbox = TRUE, digits = I(15), pretty = TRUE, na = "null")
