# Writes the generated data, and quantreg's fits of them, that test_quantreg.py compares with.
# Run it in this folder: Rscript quantreg.R

suppressMessages(library(quantreg))
set.seed(1)
n <- 203
data <- data.frame(size = rnorm(n), value = runif(n), momentum = rt(n, 3), rare = as.numeric(seq_len(n) <= 3))
data$smooth <- with(data, 1 + size - 2 * value + 5 * rare + (1 + value) * rt(n, 3))
data$tied <- round(data$smooth) * (runif(n) < 0.6)
data$weight <- rlnorm(n)
write.csv(round(data, 6), "data.csv", row.names = FALSE, quote = FALSE)
data <- read.csv("data.csv")

cases <- expand.grid(
  quantile = c(0.001, 0.05, 0.25, 0.5, 0.75, 0.99), weighted = c(FALSE, TRUE), response = c("smooth", "tied"),
  stringsAsFactors = FALSE
)
fits <- do.call(rbind, lapply(seq_len(nrow(cases)), function(row) {
  case <- cases[row, ]
  w <- if (case$weighted) data$weight else rep(1, n)
  formula <- reformulate(c("size", "value", "momentum", "rare"), case$response)
  fit <- suppressWarnings(rq(formula, case$quantile, data, weights = w, method = "br"))
  residuals <- data[[case$response]] - model.matrix(formula, data) %*% coef(fit)
  loss <- sum(w * residuals * (case$quantile - (residuals < 0)))
  cbind(case, loss, t(setNames(coef(fit), c("intercept", names(coef(fit))[-1]))))
}))
fits$version <- paste("quantreg", packageVersion("quantreg"))
write.csv(fits, "fits.csv", row.names = FALSE, quote = FALSE)
