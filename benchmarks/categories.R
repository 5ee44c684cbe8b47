# R's side of benchmarks/categories.py: Rscript categories.R TASK LOSS FILE.csv
# "every" prints the AIC of each subset of the terms, with x1 changing fastest; NaN where the fit fails.
# "greedy" prints the processor seconds of stepAIC from the full model, with the first fit, and the AIC at its end.
suppressMessages({ library(MASS); library(nnet) })
args <- commandArgs(trailingOnly = TRUE)
data <- read.csv(args[3], stringsAsFactors = TRUE)
data$y <- factor(data$y)
is_ordinal <- args[2] == "ordinal"

closely <- function(terms) {
  formula <- reformulate(c("1", terms), "y")
  if (is_ordinal) polr(formula, data, control = list(reltol = 1e-13, maxit = 2000))
  else multinom(formula, data, reltol = 1e-13, maxit = 2000, trace = FALSE)
}

if (args[1] == "every") {
  terms <- setdiff(names(data), "y")
  subsets <- expand.grid(rep(list(c(FALSE, TRUE)), length(terms)))
  aic <- apply(subsets, 1, function(has) tryCatch(AIC(suppressWarnings(closely(terms[has]))), error = function(e) NaN))
  cat(sprintf("%.15g", aic))
} else {
  seconds <- system.time(chosen <- suppressWarnings(
    stepAIC(if (is_ordinal) polr(y ~ ., data) else multinom(y ~ ., data, trace = FALSE), trace = 0)
  ))
  cat(sprintf("%.6f %.15g", seconds[["user.self"]] + seconds[["sys.self"]], AIC(chosen)))
}
