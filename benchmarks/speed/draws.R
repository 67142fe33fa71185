# Arguments: TABLE WEIGHTS ROWS REPEATS QUANTILE.  The table has the response, then the design.

table <- read_matrix(arguments[1], as.integer(arguments[3]))
weights <- read_matrix(arguments[2], nrow(table))
tau <- as.numeric(arguments[5])
y <- table[, 1]
x <- table[, -1, drop = FALSE]

# This is what boot.rq(bsmethod = "wxy") calls, once it has drawn all its weights.
timed <- least_time(function() boot.rq.wxy(x, y, weights, tau), as.integer(arguments[4]))
report("wxy", timed$seconds / ncol(weights), colSums(weights * check_losses(y - x %*% t(timed$value), tau)))
