# Writes the samples in this folder. Needs haven, data.table and bit64.
people <- data.frame(
  id = 1:4,
  size = factor(c("small", "large", NA, "small"), c("small", "medium", "large")),
  school = ordered(c("low", "high", "high", "low"), c("low", "high")),
  age = c(31L, NA, 58L, 44L),
  pay = c(1.5, NA, 3, 4),
  works = c(TRUE, NA, FALSE, TRUE),
  town = c("\u0141\u00f3d\u017a", NA, "NA", iconv("K\u00f6ln", "UTF-8", "latin1")),
  code = as.character(c(4L, NA, 100000L, 7L)),
  day = as.Date(c("2024-05-01", NA, "1950-01-01", "2024-05-01")),
  time = as.POSIXct(c("2024-05-01 10:30", NA, NA, NA), tz = "Europe/Warsaw"),
  row.names = c("a", "b", "c", "d")
)
saveRDS(people, "people.rds")
saveRDS(people, "people_xz.rds", compress = "xz", version = 2)
saveRDS(data.table::as.data.table(people), "people_plain.rds", compress = FALSE)
n <- 4
save(n, people, file = "people.RData", compress = "bzip2")
panel <- tibble::tibble(
  sex = haven::labelled(c(2, 1, haven::tagged_na("a"), 1), c(Male = 1, Female = 2, Refused = haven::tagged_na("a")), "Sex?"),
  trust = haven::labelled_spss(c(1, 2, 3, 9), c(None = 1, Full = 5, Unsure = 9), na_values = 9),
  key = bit64::as.integer64(c("9007199254740993", "1", "2", "3")),
  z = scale(c(1, 1, 3, 3), scale = FALSE),
  nested = list(1, 2, 3, 4)
)
save(people, panel, file = "both.rda")
saveRDS(1:3, "vector.rds")
saveRDS(data.frame(id = 1:2e9), "long.rds")
saveRDS(structure(list(cluster = people[1], variables = people), class = "survey.design"), "design.rds")
poll <- structure(list(cluster = people[1], variables = people), class = "survey.design")
save(poll, file = "design.rda")
