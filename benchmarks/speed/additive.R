# The two steps of one iteration of the additive model. Arguments: POOLED SECTIONS ENTITIES PERIODS REPEATS.
# Each table has the response, then the design, with its rows period after period.

sizes <- as.integer(arguments[3:5])
split_table <- function(table) list(y = table[, 1], x = table[, -1])
pooled <- read_matrix(arguments[1], sizes[1] * sizes[2])
stacked <- read_matrix(arguments[2], nrow(pooled))
period_rows <- split(seq_len(nrow(stacked)), rep(seq_len(sizes[2]), each = sizes[1]))
steps <- list(
  pooled = list(problems = list(split_table(pooled)), methods = c("fn", "pfn")),
  sections = list(problems = lapply(period_rows, function(at) split_table(stacked[at, ])), methods = c("br", "fn"))
)
solvers <- list(br = rq.fit.br, fn = rq.fit.fnb, pfn = rq.fit.pfn)

set.seed(1)
for (step in names(steps)) {
  problems <- steps[[step]]$problems
  for (method in steps[[step]]$methods) {
    solve_one <- function(problem) solvers[[method]](problem$x, problem$y, 0.5)$coefficients
    timed <- least_time(function() lapply(problems, solve_one), sizes[3])
    losses <- mapply(function(problem, b) sum(check_losses(problem$y - problem$x %*% b, 0.5)), problems, timed$value)
    report(paste0(step, "_", method), timed$seconds, sum(losses))
  }
}
