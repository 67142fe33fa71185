# What the other scripts share. Each is run as: Rscript -e 'source("timing.R"); source(SCRIPT)' FILE... NUMBER...

suppressMessages(library(quantreg))
arguments <- commandArgs(trailingOnly = TRUE)

# A file holds doubles, column by column.
read_matrix <- function(file, rows) matrix(readBin(file, "double", file.size(file) / 8), rows)

# The CPU seconds of a call in the quickest of several batches, and its value. R's clock counts whole milliseconds.
least_time <- function(work, repeats) {
  clock <- function() sum(proc.time()[c("user.self", "sys.self")])
  best <- Inf
  for (attempt in seq_len(repeats)) {
    gc()
    start <- clock()
    calls <- 0
    while (calls == 0 || clock() - start < 0.2) {
      value <- suppressWarnings(work())
      calls <- calls + 1
    }
    best <- min(best, (clock() - start) / calls)
  }
  list(seconds = best, value = value)
}

check_losses <- function(residuals, quantiles) residuals * (quantiles - (residuals < 0))

report <- function(name, seconds, losses) cat(name, sprintf("%.17g", c(seconds, losses)), "\n")
