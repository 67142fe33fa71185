# Writes the generated data, and quantreg's standard errors for them, that test_errors.py compares with.
# Run it in this folder: Rscript quantreg.R

suppressMessages(library(quantreg))
set.seed(1)
n <- 400
firm <- rep(1:80, each = 5)
data <- data.frame(firm, size = rnorm(80)[firm] + rnorm(n) / 2, value = runif(n), weight = runif(n, 0.5, 2))
data$ret <- with(data, 1 + size - 2 * value + rnorm(80)[firm] + (0.5 + value) * rt(n, 5))
write.csv(round(data, 4), "data.csv", row.names = FALSE, quote = FALSE)
data <- read.csv("data.csv")

errors <- NULL
for (weighted in c(FALSE, TRUE)) for (quantile in c(0.02, 0.25, 0.5)) {
  w <- if (weighted) data$weight else rep(1, n)
  fit <- rq(ret ~ size + value, quantile, data, weights = w)
  kernel <- summary(fit, se = "ker", covariance = TRUE)
  # quantreg has no clustered sandwich, so this one is made from its own inverse of H.
  r <- round(resid(fit), 10)
  scores <- rowsum(model.matrix(~ size + value, data) * w * (quantile - (r < 0)) * (r != 0), data$firm)
  found <- list(
    kernel = kernel$coefficients[, 2],
    kernel_p_value = kernel$coefficients[, 4],
    clustered_kernel = sqrt(diag(kernel$Hinv %*% crossprod(scores) %*% kernel$Hinv) * 80 / 79),
    bootstrap = summary(fit, se = "boot", bsmethod = "wxy", R = 10000)$coefficients[, 2],
    clustered_bootstrap = summary(fit, se = "boot", cluster = data$firm, R = 10000)$coefficients[, 2]
  )
  for (method in names(found)) {
    errors <- rbind(errors, data.frame(weighted, quantile, method, t(setNames(found[[method]], c("intercept", "size", "value")))))
  }
}
errors$version <- paste("quantreg", packageVersion("quantreg"))
write.csv(errors, "errors.csv", row.names = FALSE, quote = FALSE)
