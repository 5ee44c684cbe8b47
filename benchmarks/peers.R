# Times one R peer on one case: Rscript peers.R PEER FILE.csv LARGEST_SIZE RUNS
# Prints the least time of up to so many runs in a second, and a checksum, or nothing if the peer is not installed.
args <- commandArgs(trailingOnly = TRUE)
data <- read.csv(args[2])
size <- as.integer(args[3])
package <- c(leaps = "leaps", lmSubsets = "lmSubsets", rq = "quantreg", fn = "quantreg")[args[1]]
if (grepl("-", args[1])) package <- "BranchGLM"
if (is.na(package)) package <- "lmSubsets"
if (!suppressMessages(require(package, character.only = TRUE, quietly = TRUE))) quit()

select <- function(penalty) function() deviance(lmSelect(y ~ ., data, penalty = penalty))
# As "logistic-aic" or "poisson-bic".
branch <- function(parts) function() {
  family <- if (parts[1] == "logistic") c("binomial", "logit") else c("poisson", "log")
  VariableSelection(y ~ ., data, family = family[1], link = family[2], metric = toupper(parts[2]),
                    showprogress = FALSE)$bestmetrics[1]
}
run <- switch(args[1],
  leaps = function() sum(summary(regsubsets(y ~ ., data, nvmax = size, really.big = TRUE))$rss),
  # It counts the intercept, and also lists sizes past nmax.
  lmSubsets = function() with(lmSubsets(y ~ ., data, nmax = size + 1)$submodel, sum(RSS[SIZE <= size + 1], na.rm = TRUE)),
  bic = select("BIC"),
  aic = select("AIC"),
  rq = function() sum(abs(resid(step(rq(y ~ ., data = data), direction = "backward", trace = 0)))),
  fn = function() sum(abs(resid(rq(y ~ ., data = data, method = "fn")))),
  branch(strsplit(args[1], "-")[[1]])
)

times <- c()
while (length(times) < as.integer(args[4]) && sum(times) < 1) {
  start <- Sys.time()
  checksum <- suppressWarnings(run())
  times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
}
cat(sprintf("%.6f %.15g\n", min(times), checksum))
