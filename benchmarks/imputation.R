# Imputes a table of survival times with mice, and steps backward by pooled Wald tests. Prints the seconds of each.
suppressMessages({library(mice); library(survival)})
data <- read.csv(commandArgs(TRUE)[1], stringsAsFactors = TRUE)
terms <- setdiff(names(data), c("time", "died"))

start <- proc.time()[["elapsed"]]
data$hazard <- nelsonaalen(data, time, died)
predictors <- make.predictorMatrix(data)
predictors[, "time"] <- 0
imputed <- mice(data, m = 20, predictorMatrix = predictors, seed = 1, printFlag = FALSE)
tables <- complete(imputed, "all")
made <- proc.time()[["elapsed"]]

# Each term has one coefficient, so one pooled fit tests them all. The level 0.157 is that of AIC.
repeat {
  formula <- reformulate(terms, "Surv(time, died)")
  pvalues <- summary(pool(lapply(tables, function(table) coxph(formula, table))))$p.value
  if (max(pvalues) < 0.157) break
  terms <- terms[-which.max(pvalues)]
}
cat(made - start, proc.time()[["elapsed"]] - made)
