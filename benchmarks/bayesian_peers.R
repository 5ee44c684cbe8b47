# Rscript bayesian_peers.R PEER FILE G MODEL_PRIOR [ITERATIONS SEED]
# Prints the CPU seconds, and then the inclusion probabilities, the posterior means and the posterior SDs of the slopes.
# The file's first column is y. Without ITERATIONS, every model is fitted.
args <- commandArgs(trailingOnly = TRUE)
data <- read.csv(args[2])
n <- nrow(data)
p <- ncol(data) - 1
g <- switch(args[3], uip = n, bric = max(n, p^2), hyper = NA)
is_uniform <- args[4] == "uniform"

by_bas <- function() {
  library(BAS)
  settings <- list(
    y ~ ., data = data, prior = if (is.na(g)) "hyper-g" else "g-prior", alpha = if (is.na(g)) 3 else g,
    modelprior = if (is_uniform) uniform() else beta.binomial(1, 1)
  )
  if (length(args) > 4) {
    set.seed(as.integer(args[6]))
    sampler <- list(method = "MCMC", MCMC.iterations = as.numeric(args[5]), n.models = as.numeric(args[5]) / 2)
    seconds <- system.time(fit <- do.call(bas.lm, c(settings, sampler)))
    return(c(sum(seconds[1:2]), fit$probne0.MCMC[-1]))
  }
  seconds <- system.time(fit <- do.call(bas.lm, c(settings, method = "deterministic")))
  posterior <- coef(fit)
  c(sum(seconds[1:2]), fit$probne0[-1], posterior$postmean[-1], posterior$postsd[-1])
}

by_bms <- function() {
  seconds <- system.time(fit <- BMS::bms(
    data, g = if (is.na(g)) "hyper=3" else g, mprior = if (is_uniform) "uniform" else "random",
    mcmc = "enumerate", user.int = FALSE, nmodel = 0
  ))
  c(sum(seconds[1:2]), coef(fit, order.by.pip = FALSE)[, 1:3])
}

cat(format(switch(args[1], BAS = by_bas(), BMS = by_bms()), digits = 15), "\n")
