# Time quantreg on one problem, for solver.py.
# Usage: Rscript solver.R FILE ROWS REPEATS QUANTILE...
# FILE holds doubles, column by column: the response, then the design.
# Prints the versions, then a line a method: its name, its best seconds, and its loss at each quantile.

suppressMessages(library(quantreg))
arguments <- commandArgs(trailingOnly = TRUE)
table <- matrix(readBin(arguments[1], "double", file.size(arguments[1]) / 8), as.integer(arguments[2]))
repeats <- as.integer(arguments[3])
quantiles <- as.numeric(arguments[-(1:3)])
y <- table[, 1]
x <- table[, -1, drop = FALSE]

one_by_one <- function(fit) function() sapply(quantiles, function(tau) fit(x, y, tau)$coefficients)
methods <- list(
  br = one_by_one(rq.fit.br),
  fn = one_by_one(rq.fit.fnb),
  pfn = one_by_one(rq.fit.pfn),
  # Given every quantile at once, pfnb starts each from the last, which more than halves its time.
  pfnb = function() rq.fit.pfnb(x, y, quantiles)$coefficients
)

cat(sprintf("quantreg %s, R %s, BLAS %s\n", packageVersion("quantreg"), getRversion(), extSoftVersion()["BLAS"]))
set.seed(1)
for (name in names(methods)) {
  best <- Inf
  for (attempt in seq_len(repeats)) {
    spent <- system.time(coefficients <- suppressWarnings(methods[[name]]()))
    best <- min(best, spent[["user.self"]] + spent[["sys.self"]])
  }
  residuals <- y - x %*% coefficients
  losses <- colSums(residuals * (rep(quantiles, each = length(y)) - (residuals < 0)))
  cat(name, sprintf("%.17g", c(best, losses)), "\n")
}
