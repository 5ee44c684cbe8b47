# Writes sampling.json: the errors and tests of clubSandwich and survey, and gamma fits with precisions.
# Run it in this folder.
suppressMessages({ library(clubSandwich); library(survey); library(jsonlite) })
set.seed(1)

# Twelve simulated clinics of unequal size. x is nearly constant within a clinic, and every response shares its effect.
clinic <- sample(rep(1:12, c(1, 2, 4, 6, 8, 9, 11, 13, 17, 21, 26, 32)))
n <- length(clinic)
x <- rnorm(12)[clinic] + rnorm(n) / 4
z <- rnorm(n)
linear <- x / 2 + z / 3 + rnorm(12)[clinic] / 2
clinics <- round(data.frame(
  clinic, x, z, w = rlnorm(n, 2, 0.6), k = sample(1:4, n, replace = TRUE), y = linear + rnorm(n),
  cured = rbinom(n, 1, plogis(linear)), visits = rnbinom(n, mu = exp(1 + linear), size = 3),
  cost = rgamma(n, 4, 4 / exp(linear))
), 4)
clinics$arm <- sample(c("a", "b", "c"), n, replace = TRUE)
write.csv(clinics, "data/clinics.csv", row.names = FALSE)
tight <- glm.control(1e-14, 100)

# Precisions are those of a plain fit to rows that were multiplied by their roots.
clustered <- function(units, precisions = rep(1, n)) {
  X <- model.matrix(~ x + z + arm, clinics) * sqrt(precisions)
  fit <- lm(clinics$y * sqrt(precisions) ~ 0 + X)
  V <- vcovCR(fit, units, "CR2")
  tests <- coef_test(fit, V)
  intervals <- conf_int(fit, V)
  joint <- function(which) as.list(Wald_test(fit, constrain_zero(which), V, test = "HTZ")[c("Fstat", "df_denom", "p_val")])
  row <- linear_contrast(fit, V, matrix(c(1, 0.5, -1, 0, 1), 1))
  list(
    cov = unname(as.matrix(V)), df = tests$df_Satt, pvalues = tests$p_Satt, intervals = cbind(intervals$CI_L, intervals$CI_U),
    arm = joint(4:5), slopes = joint(2:5), prediction = c(row$Est, row$SE, row$CI_L, row$CI_U)
  )
}

with_fixed_effects <- function() {
  fit <- lm(y ~ x + z + factor(clinic), clinics)
  tests <- coef_test(fit, vcovCR(fit, clinics$clinic, "CR2"), coefs = c("x", "z"))
  list(bse = tests$SE, df = tests$df_Satt)
}

surveyed <- function(response, family) {
  design <- svydesign(~1, weights = ~w, data = clinics)
  fit <- svyglm(reformulate(c("x", "z", "arm"), response), design, family = family, control = tight)
  list(params = unname(coef(fit)), cov = unname(vcov(fit)))
}
theta <- MASS::glm.nb(visits ~ x + z + arm, clinics, weights = w / mean(w), control = glm.control(1e-12, 100))$theta

precise <- function(precisions) {
  fit <- glm(cost ~ x + z + arm, Gamma("log"), clinics, weights = precisions, control = tight)
  list(params = unname(coef(fit)), bse = unname(sqrt(diag(vcov(fit)))), deviance = deviance(fit))
}

write_json(list(
  clustered = clustered(clinics$clinic), clustered_precisions = clustered(clinics$clinic, clinics$w),
  fixed_effects = with_fixed_effects(),
  survey = list(
    ols = surveyed("y", gaussian()), logistic = surveyed("cured", quasibinomial()),
    poisson = surveyed("visits", quasipoisson()), gamma = surveyed("cost", Gamma("log")),
    negative_binomial = surveyed("visits", MASS::negative.binomial(theta))
  ),
  gamma = list(k = precise(clinics$k), w = precise(clinics$w)),
  anova = anova(lm(y ~ x + z + arm, clinics, weights = w))[["F value"]][1:3]
), "sampling.json", auto_unbox = TRUE, digits = 12)
