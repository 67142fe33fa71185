# The loss of PDMIF or of HDRFA, with its own start and defaults. Arguments: VALUES OBSERVED PACKAGE PERIODS QUANTILE FACTORS.

periods <- as.integer(arguments[4])
level <- as.numeric(arguments[5])
count <- as.integer(arguments[6])
values <- read_matrix(arguments[1], periods)
invisible(loadNamespace(arguments[3]))

fitted <- list(
  PDMIF = function() {
    stacked <- read_matrix(arguments[2], periods)[rep(seq_len(periods), ncol(values)), , drop = FALSE]
    # PDMIF's standard errors stop with an error if a stock is fitted exactly. Only its fit is wanted, so they may fail.
    tolerant <- function(...) tryCatch(summary(...), error = function(e) list(coefficients = matrix(NA, periods, 4)))
    fit <- PDMIF::PDMIFQUANTILE
    environment(fit) <- list2env(list(summary = tolerant), parent = environment(fit))
    suppressMessages(fit(stacked, values, level, count))$Predict
  },
  HDRFA = function() with(HDRFA::IQR(values, count, level), tcrossprod(Fhat, Lhat))
)

timed <- least_time(fitted[[arguments[3]]], 1)
report(arguments[3], timed$seconds, sum(check_losses(values - timed$value, level)))
