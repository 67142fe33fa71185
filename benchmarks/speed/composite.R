# The sweeps of a composite quantile factor fit. Arguments: VALUES START PERIODS QUANTILES SWEEPS REPEATS.

sizes <- as.integer(arguments[3:6])
values <- read_matrix(arguments[1], sizes[1])
start <- read_matrix(arguments[2], sizes[1])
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
  sum(mapply(function(offset, level) sum(check_losses(residuals - offset, level)), offsets, levels))
}

timed <- least_time(alternate, sizes[4])
report("fn", timed$seconds, timed$value)
