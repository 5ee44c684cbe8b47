# Prints rms's corrected scores of a model with every term: Rscript beside_rms.R DATA.csv FUNCTION FORMULA DRAWS
suppressMessages({ library(rms); library(survival) })
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1], stringsAsFactors = TRUE)
fit <- do.call(arguments[2], list(as.formula(arguments[3]), data, x = TRUE, y = TRUE))
set.seed(1)
scores <- unclass(validate(fit, B = as.integer(arguments[4])))
write.csv(scores[, c("index.orig", "index.corrected")], stdout())
