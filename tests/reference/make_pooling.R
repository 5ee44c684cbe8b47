# Writes pooling.json, and the simulated data/completed.csv: six imputations of one table, and their pooled fits.
# Run it in this folder.
suppressMessages({ library(mice); library(survival); library(jsonlite) })
set.seed(1)
n <- 90
x <- rnorm(n)
z <- x / 2 + rnorm(n)
arm <- sample(c("a", "b", "c"), n, replace = TRUE)
linear <- x / 2 + z / 2 + (arm == "b") / 2
data <- round(data.frame(
  x, z, y = linear + rnorm(n), cured = rbinom(n, 1, plogis(linear)), visits = rpois(n, exp(linear)),
  time = rexp(n, exp(linear)), died = rbinom(n, 1, 0.8), site = rep(1:15, 6)
), 3)
data$arm <- factor(arm)
data$z[sample(n, 30)] <- NA
data$arm[sample(n, 15)] <- NA
imputed <- mice(data, m = 6, printFlag = FALSE)
write.csv(complete(imputed, "long"), "data/completed.csv", row.names = FALSE)

tight <- glm.control(1e-14, 100)
fitters <- list(
  ols = function(terms, table) lm(reformulate(terms, "y"), table),
  logistic = function(terms, table) glm(reformulate(terms, "cured"), binomial, table, control = tight),
  poisson = function(terms, table) glm(reformulate(terms, "visits"), poisson, table, control = tight),
  cox = function(terms, table) coxph(reformulate(terms, "Surv(time, died)"), table, model = TRUE, eps = 1e-11)
)
new <- data.frame(x = c(-1, 1), z = c(0, 2), arm = c("a", "c"))
fits_of <- function(fitter, terms) lapply(complete(imputed, "all"), function(table) fitter(terms, table))
found <- lapply(fitters, function(fitter) {
  fits <- fits_of(fitter, c("x", "z", "arm"))
  pooled <- pool(as.mira(fits))$pooled
  test <- D1(as.mira(fits), as.mira(fits_of(fitter, c("x", "z"))))$result
  values <- list(terms = pooled$term, params = pooled$estimate, bse = sqrt(pooled$t), df = pooled$df, fmi = pooled$fmi,
                 arm = test[1, 1:4])
  if (inherits(fits[[1]], "coxph")) {
    curves <- lapply(fits, function(fit) summary(survfit(fit, new), times = c(0.2, 1))$surv)
    return(c(values, list(survival = Reduce(`+`, curves) / 6)))
  }
  predictions <- lapply(fits, predict, new, type = "response", se.fit = TRUE)
  by_row <- lapply(1:2, function(row) {
    pool.scalar(sapply(predictions, function(p) p$fit[row]), sapply(predictions, function(p) p$se.fit[row]^2))
  })
  c(values, list(means = sapply(by_row, `[[`, "qbar"), errors = sqrt(sapply(by_row, `[[`, "t"))))
})
write_json(found, "pooling.json", digits = 10)
