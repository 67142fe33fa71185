# Time quantreg's weighted bootstrap on one problem, for bootstrap.py.
# Usage: Rscript bootstrap.R FILE ROWS DRAWS REPEATS QUANTILE
# FILE holds doubles, column by column: the weights of each draw, the response, then the design.
# Prints the versions, the best seconds for all draws, and each draw's weighted loss.

suppressMessages(library(quantreg))
arguments <- commandArgs(trailingOnly = TRUE)
table <- matrix(readBin(arguments[1], "double", file.size(arguments[1]) / 8), as.integer(arguments[2]))
draws <- as.integer(arguments[3])
tau <- as.numeric(arguments[5])
weights <- table[, seq_len(draws), drop = FALSE]
y <- table[, draws + 1]
x <- table[, -seq_len(draws + 1), drop = FALSE]

best <- Inf
for (attempt in seq_len(as.integer(arguments[4]))) {
  # This is what boot.rq(bsmethod = "wxy") calls, once it has drawn all its weights.
  spent <- system.time(coefficients <- boot.rq.wxy(x, y, weights, tau))
  best <- min(best, spent[["user.self"]] + spent[["sys.self"]])
}
residuals <- y - x %*% t(coefficients)
cat(sprintf("quantreg %s, R %s\n", packageVersion("quantreg"), getRversion()))
cat(sprintf("%.17g", c(best, colSums(weights * residuals * (tau - (residuals < 0))))), "\n")
