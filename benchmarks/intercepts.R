# R's answers to the problems of intercepts.py: Rscript intercepts.R problems.json answers.json

suppressMessages({
  library(jsonlite)
  library(lme4)
  library(glmmTMB)
})
options(na.action = "na.fail", warn = -1)
FAMILIES <- c(logistic = "binomial", poisson = "poisson", negative_binomial = "nbinom2", ols = "gaussian")

by_glmmTMB <- function(problem) {
  eval(bquote(glmmTMB(.(str2lang(problem$formula)), d, family = .(FAMILIES[[problem$loss]]))), globalenv())
}

by_lme4 <- function(problem) {
  formula <- str2lang(problem$formula)
  call <- switch(problem$loss,
    ols = bquote(lmer(.(formula), d, REML = FALSE)),
    negative_binomial = bquote(glmer.nb(.(formula), d)),
    bquote(glmer(.(formula), d, family = .(FAMILIES[[problem$loss]])))
  )
  eval(call, globalenv())
}

describe <- function(fit) {
  table <- coef(summary(fit))
  if (is.list(table)) table <- table$cond
  list(llf = as.numeric(logLik(fit)), params = as.list(table[, 1]), bse = as.list(table[, 2]))
}

by_dredge <- function(problem) {
  # On a normal response of a large scale, glmmTMB often stops short.
  full <- if (problem$loss == "ols") by_lme4(problem) else by_glmmTMB(problem)
  fits <- lapply(MuMIn::dredge(full, evaluate = FALSE), eval, globalenv())
  averaged <- MuMIn::model.avg(fits, rank = MuMIn::AICc)
  table <- summary(averaged)$coefmat.full
  criteria <- sapply(fits, MuMIn::AICc)
  list(aicc = unname(criteria), importance = as.list(c(MuMIn::sw(averaged))),
       params = as.list(table[, "Estimate"]), bse = as.list(table[, "Std. Error"]))
}

answer <- function(problem) {
  d <<- read.csv(text = problem$data, stringsAsFactors = TRUE)
  run <- switch(problem$peer, glmmTMB = by_glmmTMB, lme4 = by_lme4, dredge = by_dredge)
  seconds <- system.time(found <- run(problem))
  c(if (problem$peer == "dredge") found else describe(found), seconds = sum(seconds[1:2]))
}

# A fit that fails is an answer, and is kept. A package that is missing is not.
failure <- function(error) {
  if (inherits(error, "packageNotFoundError")) stop(error)
  list(error = conditionMessage(error))
}

paths <- commandArgs(trailingOnly = TRUE)
answers <- lapply(read_json(paths[1]), function(problem) {
  tryCatch(suppressMessages(answer(problem)), error = failure)
})
write_json(answers, paths[2], auto_unbox = TRUE, digits = NA, na = "null")
