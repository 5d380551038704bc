# R survey's figures for book_in_r.py: every row of a table in every column of the banner.
suppressMessages(library(survey))
folder <- commandArgs(TRUE)[1]
rows <- read.csv(file.path(folder, "rows.csv"))
design <- svydesign(~1, weights = ~w, data = rows)
values <- as.matrix(rows[grep("^y", names(rows))])
found <- list()
for (column in grep("^c", names(rows), value = TRUE)) {
  for (y in colnames(values)) {
    inside <- rows[[column]] == 1 & !is.na(values[, y])
    if (!any(inside)) next
    mean <- svymean(reformulate(y), design[inside, ])
    found[[length(found) + 1]] <- data.frame(
      column, y, est = coef(mean)[[1]], se = SE(mean)[[1]], n = sum(inside),
      weighted_n = sum(rows$w[inside]), effective_n = sum(rows$w[inside])^2 / sum(rows$w[inside]^2)
    )
  }
}
write.csv(do.call(rbind, found), file.path(folder, "found.csv"), row.names = FALSE)
