# Writes cox_results.json: what R's survival package says of some fitted Cox models. Run it in this folder.
suppressMessages({ library(survival); library(survey); library(jsonlite) })
tight <- coxph.control(eps = 1e-12, toler.chol = 1e-14, iter.max = 100)

# The tests add the same columns.
prepare <- function(data) {
  row <- seq_len(nrow(data))
  transform(data, w = 0.5 + (row %% 5) / 3, shift = (row %% 7) / 5, group = row %% 23)
}

describe <- function(table, formula, ties, weighted) {
  data <- prepare(get(table))
  formula <- as.formula(formula)
  data <- na.omit(data[union(all.vars(formula), c("w", "group"))])
  data$w <- if (weighted) data$w / mean(data$w) else 1
  fit <- coxph(formula, data, weights = w, ties = ties, robust = FALSE, control = tight, model = TRUE)
  robust <- coxph(formula, data, weights = w, ties = ties, robust = TRUE, id = seq_len(nrow(data)), control = tight)
  clustered <- coxph(formula, data, weights = w, ties = ties, cluster = group, control = tight)

  survey <- svycoxph(formula, svydesign(~1, weights = ~w, data = data), method = ties, control = tight)

  shown <- round(seq(1, nrow(data), length.out = 4))
  new <- data[shown, ]
  times <- unname(quantile(fit$y[fit$y[, "status"] == 1, ncol(fit$y) - 1], c(0, 0.3, 0.6, 1), type = 1))
  curves <- lapply(seq_along(shown), function(i) summary(survfit(fit, new[i, ]), times = times, extend = TRUE))
  of_curves <- function(name) sapply(curves, function(curve) as.vector(curve[[name]]))
  linear <- predict(fit, new, type = "lp", reference = "zero", se.fit = TRUE)
  # A few rows, and the sums of squares of all.
  digest <- function(values) { values <- as.matrix(values); unname(rbind(values[shown, , drop = FALSE], colSums(values^2))) }
  list(
    table = table, formula = deparse1(formula), ties = ties, weighted = weighted, shown = shown - 1, times = times,
    params = as.list(coef(fit)), bse = unname(sqrt(diag(vcov(fit)))),
    HC0 = unname(sqrt(diag(vcov(robust)))), cluster = unname(sqrt(diag(vcov(clustered)))),
    survey = unname(sqrt(diag(vcov(survey)))),
    llf = fit$loglik[2], aic = AIC(fit), bic = BIC(fit), nobs = fit$n, concordance = concordance(fit)$concordance,
    martingale = digest(residuals(fit, "martingale")), score = digest(residuals(fit, "score", weighted = FALSE)),
    schoenfeld = unname(colSums(residuals(fit, "schoenfeld", weighted = FALSE)^2)),
    cook = digest(rowSums((residuals(fit, "dfbeta") %*% solve(vcov(fit))) * residuals(fit, "dfbeta")) / length(coef(fit))),
    lhr = unname(linear$fit), lhr_se = unname(linear$se.fit),
    surv = of_curves("surv"), surv_se = of_curves("std.err"), cumhaz = of_curves("cumhaz")
  )
}

models <- list(
  c("veteran", "Surv(time, status) ~ karno + age + trt"),
  c("veteran", "Surv(time, status) ~ karno + age + strata(celltype, trt)"),
  c("lung", "Surv(time, status) ~ age + ph.ecog + wt.loss + strata(sex) + offset(shift)"),
  c("heart", "Surv(start, stop, event) ~ age + year + surgery"),
  c("heart", "Surv(start, stop, event) ~ age + year + strata(surgery) + offset(shift)")
)
fits <- list()
for (model in models) for (ties in c("efron", "breslow")) for (weighted in c(FALSE, TRUE)) {
  fits[[length(fits) + 1]] <- describe(model[1], model[2], ties, weighted)
}

baseline <- basehaz(coxph(Surv(time, status) ~ karno + age + strata(trt), veteran, control = tight), centered = FALSE)
null <- coxph(Surv(time, status) ~ 1, veteran)
times <- c(1, 30, 100, 587)
write_json(
  list(
    fits = fits,
    baseline = lapply(unname(split(baseline$hazard, baseline$strata)), unique),
    null = list(times = times, llf = null$loglik, surv = summary(survfit(null), times = times)$surv)
  ),
  "cox_results.json", digits = I(11), auto_unbox = TRUE
)
