# Writes the files beside it, which test_r.py reads: Rscript make.R
library(bit64); library(data.table); library(tibble); library(xts)

days <- as.Date(c("2020-01-31", "2020-02-29"))
long <- data.frame(id = factor(c("10001", "10001", "10002", "10002")), date = rep(days, 2),
                   close = c(10, 11, 20, NA), nyse = c(TRUE, TRUE, FALSE, NA))
wide <- matrix(c(10, 11, 20, NA), 2, dimnames = list(NULL, c("10001", "10002")))

for (packing in c("gzip", "bzip2", "xz")) {
  helper <- function(x) x + 1
  fit <- lm(close ~ 1, long)
  save(long, helper, fit, file = paste0(packing, ".RData"), compress = packing)
}
saveRDS(long, "plain.rds", compress = FALSE)

midnights <- as.POSIXct(format(days), tz = "Asia/Tokyo")
objects <- list(
  tibble = tibble(long, nested = as.list(1:4)),
  table = data.table(id = as.integer64(as.character(long$id)), date = as.IDate(long$date), close = long$close),
  moments = transform(long, date = rep(midnights, 2)),
  months = transform(long, date = as.yearmon(date)),
  named = data.frame(wide, row.names = format(days), check.names = FALSE),
  xts = xts(wide, days),
  xts_moments = xts(wide, midnights),
  xts_months = xts(wide, as.yearmon(days)),
  zoo = zoo(wide, days),
  ts = ts(wide, start = c(2020, 1), frequency = 12),
  daily_ts = ts(wide, start = c(2020, 1), frequency = 260),
  utc = xts(wide, as.POSIXct(c("2020-01-31 15:00", "2020-02-29 15:00"), tz = "UTC")),
  listed = list(prices = long)
)
save(list = names(objects), envir = as.environment(objects), file = "several.rda")
