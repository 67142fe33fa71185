# Arguments: TABLE ROWS REPEATS METHOD QUANTILE...  The table has the response, then the design.

table <- read_matrix(arguments[1], as.integer(arguments[2]))
quantiles <- as.numeric(arguments[-(1:4)])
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

set.seed(1)
timed <- least_time(methods[[arguments[4]]], as.integer(arguments[3]))
report(arguments[4], timed$seconds, colSums(check_losses(y - x %*% timed$value, rep(quantiles, each = length(y)))))
