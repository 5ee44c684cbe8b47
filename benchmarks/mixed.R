# Times one R peer on a table with a random intercept for g: Rscript mixed.R PEER FILE.csv
# Prints its seconds, and the AIC of its choice by maximum likelihood.
options(na.action = "na.fail")
args <- commandArgs(trailingOnly = TRUE)
suppressMessages(if (args[1] == "dredge") { library(lme4); library(MuMIn) } else library(lmerTest))
data <- read.csv(args[2], stringsAsFactors = TRUE)
formula <- reformulate(c(setdiff(names(data), c("y", "g")), "(1 | g)"), "y")

start <- Sys.time()
aic <- suppressWarnings(suppressMessages({
  full <- lmer(formula, data, REML = FALSE)
  if (args[1] == "dredge") dredge(full, rank = "AIC")$AIC[1] else AIC(get_model(step(full, reduce.random = FALSE)))
}))
cat(sprintf("%.6f %.15g\n", as.numeric(Sys.time() - start, units = "secs"), aic))
