# Time the sweeps of a composite quantile factor fit made with quantreg, for composite_speed.py.
# Usage: Rscript composite_speed.R VALUES START PERIODS QUANTILES SWEEPS REPEATS
# Each file holds a matrix of doubles with a row for each period, column by column.
# Prints the versions, then the best seconds and the loss.

suppressMessages(library(quantreg))
arguments <- commandArgs(trailingOnly = TRUE)
sizes <- as.integer(arguments[3:6])
read_matrix <- function(file) matrix(readBin(file, "double", file.size(file) / 8), sizes[1])
values <- read_matrix(arguments[1])
start <- read_matrix(arguments[2])
levels <- seq_len(sizes[2]) / (sizes[2] + 1)

# Regress each column on x, with a copy of the rows for each level. rhs gives each row its own level.
regress <- function(responses, x, offsets, levels) {
  n <- nrow(x)
  stacked <- x[rep(seq_len(n), length(levels)), , drop = FALSE]
  rhs <- colSums((1 - rep(levels, each = n)) * stacked)
  shifts <- rep(offsets, each = n)
  solve_one <- function(y) rq.fit.fnb(stacked, y - shifts, rhs = rhs)$coefficients
  matrix(apply(responses, 2, solve_one), ncol = ncol(x), byrow = TRUE)
}

alternate <- function() {
  factors <- start
  transposed <- t(values)
  # The offsets all start at the median, so the first sweep needs only one copy of the rows.
  own_levels <- mean(levels)
  offsets <- quantile(values, own_levels, type = 1, names = FALSE)
  for (sweep in seq_len(sizes[3])) {
    loadings <- regress(values, factors, offsets, own_levels)
    factors <- regress(transposed, loadings, offsets, own_levels)
    residuals <- values - tcrossprod(factors, loadings)
    own_levels <- levels
    offsets <- quantile(residuals, levels, type = 1, names = FALSE)
  }
  sum(mapply(function(offset, level) sum((residuals - offset) * (level - (residuals < offset))), offsets, levels))
}

cat(sprintf("quantreg %s, R %s, BLAS %s\n", packageVersion("quantreg"), getRversion(), extSoftVersion()["BLAS"]))
best <- Inf
for (attempt in seq_len(sizes[4])) {
  spent <- system.time(loss <- suppressWarnings(alternate()))
  best <- min(best, spent[["user.self"]] + spent[["sys.self"]])
}
cat(sprintf("%.17g", c(best, loss)), "\n")
