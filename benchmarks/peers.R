# Times one R peer on one case: Rscript peers.R PEER FILE.csv LARGEST_SIZE
# Prints the least time of up to 30 runs in a second, and a checksum, or nothing if the peer is not installed.
args <- commandArgs(trailingOnly = TRUE)
data <- read.csv(args[2])
size <- as.integer(args[3])
package <- c(leaps = "leaps", lmSubsets = "lmSubsets", rq = "quantreg")[args[1]]
if (is.na(package)) package <- "lmSubsets"
if (!suppressMessages(require(package, character.only = TRUE, quietly = TRUE))) quit()

select <- function(penalty) function() deviance(lmSelect(y ~ ., data, penalty = penalty))
run <- switch(args[1],
  leaps = function() sum(summary(regsubsets(y ~ ., data, nvmax = size, really.big = TRUE))$rss),
  # It counts the intercept, and also lists sizes past nmax.
  lmSubsets = function() with(lmSubsets(y ~ ., data, nmax = size + 1)$submodel, sum(RSS[SIZE <= size + 1], na.rm = TRUE)),
  bic = select("BIC"),
  aic = select("AIC"),
  rq = function() sum(abs(resid(step(rq(y ~ ., data = data), direction = "backward", trace = 0))))
)

times <- c()
while (length(times) < 30 && sum(times) < 1) {
  start <- Sys.time()
  checksum <- suppressWarnings(run())
  times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
}
cat(sprintf("%.6f %.15g\n", min(times), checksum))
