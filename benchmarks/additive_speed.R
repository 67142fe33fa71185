# Time quantreg on the two steps of one iteration of the additive model, for additive_speed.py.
# Usage: Rscript additive_speed.R POOLED SECTIONS ENTITIES PERIODS REPEATS
# Each file holds doubles, column by column: the response, then the design, with its rows period after period.
# Prints the versions, then a line a step and method: their names, the best seconds, and the loss.

suppressMessages(library(quantreg))
arguments <- commandArgs(trailingOnly = TRUE)
sizes <- as.integer(arguments[3:5])
read_table <- function(file) matrix(readBin(file, "double", file.size(file) / 8), sizes[1] * sizes[2])
split_table <- function(table) list(y = table[, 1], x = table[, -1])
stacked <- read_table(arguments[2])
period_rows <- split(seq_len(nrow(stacked)), rep(seq_len(sizes[2]), each = sizes[1]))
steps <- list(
  pooled = list(problems = list(split_table(read_table(arguments[1]))), methods = c("fn", "pfn")),
  sections = list(problems = lapply(period_rows, function(at) split_table(stacked[at, ])), methods = c("br", "fn"))
)
solvers <- list(br = rq.fit.br, fn = rq.fit.fnb, pfn = rq.fit.pfn)

cat(sprintf("quantreg %s, R %s, BLAS %s\n", packageVersion("quantreg"), getRversion(), extSoftVersion()["BLAS"]))
set.seed(1)
for (step in names(steps)) {
  problems <- steps[[step]]$problems
  for (method in steps[[step]]$methods) {
    solve_one <- function(problem) solvers[[method]](problem$x, problem$y, 0.5)$coefficients
    best <- Inf
    for (attempt in seq_len(sizes[3])) {
      spent <- system.time(coefficients <- suppressWarnings(lapply(problems, solve_one)))
      best <- min(best, spent[["user.self"]] + spent[["sys.self"]])
    }
    losses <- mapply(function(problem, b) sum(abs(problem$y - problem$x %*% b)) / 2, problems, coefficients)
    cat(step, method, sprintf("%.17g", c(best, sum(losses))), "\n")
  }
}
