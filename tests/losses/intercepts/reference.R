# Makes reference.json from tables.frame_of(), saved as a CSV file: Rscript reference.R table.csv reference.json
# It was run with glmmTMB 1.1.14 and MuMIn 1.48.11.
suppressMessages({library(glmmTMB); library(MuMIn)})
options(na.action = "na.fail")
paths <- commandArgs(trailingOnly = TRUE)
d <- read.csv(paths[1])
new <- transform(d[1:3, ], year = c(0, 1, 99))
cases <- list(
  logistic = glmmTMB(present ~ x0 + z + (1 | site) + (1 | year), d, family = binomial),
  trials = glmmTMB(cbind(successes, trials - successes) ~ x0 + z + (1 | site/plot) + (1 | year), d, family = binomial),
  poisson = glmmTMB(count ~ x0 + z + offset(x1 / 2) + (1 | site/plot) + (1 | row) + (1 | year), d, family = poisson),
  negative_binomial = glmmTMB(count ~ x0 + z + (1 | plot) + (1 | year), d, family = nbinom2),
  ols = glmmTMB(size ~ x0 + z + (1 | site/plot) + (1 | year), d)
)
answers <- lapply(cases, function(fit) {
  predicted <- predict(fit, new, se.fit = TRUE, allow.new.levels = TRUE)
  list(aic = AIC(fit), params = unname(fixef(fit)$cond), bse = unname(sqrt(diag(vcov(fit)$cond))), sigma = sigma(fit),
       sd = sort(unname(sqrt(unlist(VarCorr(fit)$cond)))), years = ranef(fit)$cond$year[, 1],
       predicted = unname(predicted$fit), se = unname(predicted$se.fit), rsquared = r.squaredGLMM(fit))
})
averaged <- model.avg(dredge(glmmTMB(count ~ x1 + x2 + x3 + (1 | plot) + (1 | year), d, family = nbinom2)))
answers$average <- list(weights = as.numeric(Weights(averaged)), table = summary(averaged)$coefmat.full[paste0("cond(x", 1:3, ")"), 1:2])
jsonlite::write_json(answers, paths[2], auto_unbox = TRUE, digits = 7)
