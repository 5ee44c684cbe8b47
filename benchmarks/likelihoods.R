# Rscript likelihoods.R LOSS FILE.csv every|greedy
# "every" prints the log-likelihood of each subset of the terms, in the order of their binary numbers.
# "greedy" prints the CPU seconds of stepAIC from the full model, with the first fit, and the AIC at its end.
args <- commandArgs(trailingOnly = TRUE)
suppressMessages({ library(MASS); library(pscl); if (args[1] == "beta") library(glmmTMB) })
data <- read.csv(args[2], stringsAsFactors = TRUE)
terms <- setdiff(names(data), "y")

fit <- function(formula) {
  inflated <- as.formula(paste(deparse1(formula), "| 1"))
  switch(args[1],
    probit = eval(bquote(glm(.(formula), binomial("probit"), data))),
    beta = eval(bquote(glmmTMB(.(formula), data, beta_family()))),
    zero_inflated_poisson = zeroinfl(inflated, data),
    zero_inflated_negative_binomial = zeroinfl(inflated, data, dist = "negbin")
  )
}

# stepAIC cannot update a formula of two parts, so it is given the first alone, through this class.
constant_share <- function(formula) {
  structure(list(fit = fit(formula), terms = terms(formula), call = match.call()), class = "constant_share")
}
extractAIC.constant_share <- function(fit, ...) c(attr(logLik(fit$fit), "df"), AIC(fit$fit))
nobs.constant_share <- function(object, ...) nrow(data)
deviance.constant_share <- function(object, ...) -2 * object$fit$loglik

if (args[3] == "every") {
  for (number in seq_len(2^length(terms)) - 1) {
    included <- terms[bitwAnd(number, 2^(seq_along(terms) - 1)) > 0]
    llf <- tryCatch(suppressWarnings(logLik(fit(reformulate(c("1", included), "y")))), error = function(e) NaN)
    cat(sprintf("%.15g\n", if (is.na(llf)) NaN else llf))
  }
} else {
  formula <- reformulate(terms, "y")
  seconds <- system.time(suppressWarnings({
    full <- if (startsWith(args[1], "zero")) eval(bquote(constant_share(.(formula)))) else fit(formula)
    chosen <- stepAIC(full, trace = 0)
  }))
  cat(sprintf("%.6f %.15g\n", seconds[[1]] + seconds[[2]], extractAIC(chosen)[2]))
}
