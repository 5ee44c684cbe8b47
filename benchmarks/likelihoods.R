# R's side of benchmarks/likelihoods.py: Rscript likelihoods.R LOSS FILE.csv [FORMULA ...]
# With formulas, it prints the AIC of a close fit of each, or NaN where the fit fails.
# With none, it prints the processor seconds of stepAIC from the full model, with the first fit, and the AIC at its end.
args <- commandArgs(trailingOnly = TRUE)
loss <- args[1]
formulas <- args[-(1:2)]
suppressMessages({ library(MASS); library(nnet); library(pscl); if (loss == "beta") library(glmmTMB) })
data <- read.csv(args[2], stringsAsFactors = TRUE)
if (loss %in% c("ordinal", "multinomial")) data$y <- factor(data$y)

inflated <- function(formula, ...) {
  zeroinfl(as.formula(paste(deparse1(formula), "| 1")), data, dist = if (endsWith(loss, "poisson")) "poisson" else "negbin", ...)
}

closely <- function(formula) switch(loss,
  ordinal = polr(formula, data, control = list(reltol = 1e-13, maxit = 2000)),
  multinomial = multinom(formula, data, reltol = 1e-13, maxit = 2000, trace = FALSE),
  probit = glm(formula, binomial("probit"), data, epsilon = 1e-12),
  beta = glmmTMB(formula, data, beta_family(), se = FALSE),
  inflated(formula, hessian = FALSE)
)

# stepAIC cannot update a formula of two parts, so it is given the first alone, through this class.
constant_share <- function(formula) {
  structure(list(fit = inflated(formula), terms = terms(formula), call = match.call()), class = "constant_share")
}
extractAIC.constant_share <- function(fit, ...) c(attr(logLik(fit$fit), "df"), AIC(fit$fit))
nobs.constant_share <- function(object, ...) nrow(data)
deviance.constant_share <- function(object, ...) -2 * object$fit$loglik

by_default <- function(formula) eval(switch(loss,
  ordinal = bquote(polr(.(formula), data)),
  multinomial = bquote(multinom(.(formula), data, trace = FALSE)),
  probit = bquote(glm(.(formula), binomial("probit"), data)),
  beta = bquote(glmmTMB(.(formula), data, beta_family())),
  bquote(constant_share(.(formula)))
))

for (text in formulas) {
  aic <- tryCatch(suppressWarnings(AIC(closely(as.formula(text)))), error = function(e) NaN)
  cat(sprintf("%.15g\n", if (is.na(aic)) NaN else aic))
}
if (length(formulas) == 0) {
  full <- reformulate(setdiff(names(data), "y"), "y")
  seconds <- system.time(chosen <- suppressWarnings(stepAIC(by_default(full), trace = 0)))
  cat(sprintf("%.6f %.15g\n", seconds[["user.self"]] + seconds[["sys.self"]], extractAIC(chosen)[2]))
}
