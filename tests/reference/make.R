# Writes the public data sets and R's results for them, which the tests compare ours with.
# Run in this folder: Rscript make.R. It needs leaps, quantreg, MASS and jsonlite.
suppressMessages({library(leaps); library(quantreg); library(jsonlite)})

sets <- list(
  mtcars = mtcars, swiss = swiss, iris = iris, airquality = airquality, attitude = attitude,
  stackloss = stackloss, LifeCycleSavings = LifeCycleSavings, warpbreaks = warpbreaks,
  UScrime = MASS::UScrime, birthwt = MASS::birthwt[-1]
)
for (name in names(sets)) {
  path <- file.path("data", paste0(name, ".csv"))
  write.csv(sets[[name]], path, row.names = FALSE)
  sets[[name]] <- read.csv(path, stringsAsFactors = TRUE)
}

# One case a line, so that a change shows in a diff.
save_cases <- function(cases, path) {
  lines <- vapply(cases, function(case) as.character(toJSON(case, digits = I(13), auto_unbox = TRUE, null = "null")), "")
  writeLines(c("[", paste(lines, collapse = ",\n"), "]"), path)
}
fit_with <- function(fitter, arguments, data, weights) {
  suppressWarnings(do.call(fitter, c(arguments, list(data = data), if (!is.null(weights)) list(weights = data[[weights]]))))
}

leaps_case <- function(data, formula, method, nbest = 1, nvmax = 8, weights = NULL, force_in = NULL,
                       force_out = NULL, intercept = TRUE) {
  fit <- fit_with(regsubsets, list(
    as.formula(formula), nbest = nbest, nvmax = nvmax, force.in = force_in, force.out = force_out,
    intercept = intercept, method = method
  ), sets[[data]], weights)
  s <- summary(fit)
  list(
    data = data, formula = formula,
    options = list(method = method, nbest = nbest, nvmax = nvmax, weights = weights, force_in = force_in,
                   force_out = force_out, intercept = intercept),
    columns = colnames(s$which), sizes = as.integer(rownames(s$which)), labels = rownames(s$outmat),
    which = unname(apply(s$which * 1, 1, paste, collapse = "")),
    outmat = unname(apply(s$outmat, 1, paste, collapse = "")),
    rss = s$rss, rsq = s$rsq, adjr2 = s$adjr2, cp = s$cp, bic = s$bic
  )
}
cars <- "mpg ~ cyl + disp + hp + drat + wt + qsec + vs + am"
leaps_options <- list(
  list("mtcars", "mpg ~ .", nvmax = 10),
  list("mtcars", "mpg ~ .", nbest = 3),
  list("mtcars", cars, weights = "gear", nbest = 2),
  list("mtcars", cars, force_in = c("wt", "am"), force_out = "disp", nbest = 2, nvmax = 5),
  list("mtcars", cars, force_in = 3, force_out = c(1, 8)),
  list("mtcars", cars, intercept = FALSE, nbest = 2),
  list("mtcars", "mpg ~ wt:hp + factor(cyl) + log(disp) + poly(qsec, 2) + I(wt^2) + wt", nbest = 2),
  list("swiss", "Fertility ~ .", nbest = 4),
  list("iris", "Sepal.Length ~ .", nbest = 2),
  list("iris", "Sepal.Length ~ Species * Petal.Length + Sepal.Width"),
  list("birthwt", "bwt ~ lwt + factor(ui):factor(race) + factor(race) + factor(ui) + I(age > 25)", nbest = 2),
  list("iris", "Sepal.Length ~ .", intercept = FALSE),
  list("airquality", "Ozone ~ Solar.R + Wind + Temp + factor(Month) + Day", nbest = 2),
  list("attitude", "rating ~ .", nbest = 5, force_out = "raises"),
  list("LifeCycleSavings", "sr ~ pop15 + pop75 + dpi + ddpi", weights = "pop75", nbest = 3),
  list("warpbreaks", "breaks ~ wool * tension"),
  list("UScrime", "y ~ .", nvmax = 15),
  list("UScrime", "y ~ .", nbest = 2, nvmax = 6, force_in = "So"),
  list("birthwt", "bwt ~ age + lwt + factor(race) + smoke + ptl + ht + ui + ftv", nvmax = 9, nbest = 2)
)
cases <- list()
for (options in leaps_options) for (method in c("exhaustive", "forward", "backward")) {
  cases <- c(cases, list(do.call(leaps_case, c(options, method = method))))
}
save_cases(cases, "leaps.json")

step_case <- function(data, formula, direction, criterion = "aic", weights = NULL, loss = "ols") {
  frame <- na.omit(sets[[data]])
  fit <- function(f) fit_with(if (loss == "ols") "lm" else "rq", list(f), frame, weights)
  full <- formula(terms(as.formula(formula), data = frame))
  path <- suppressWarnings(step(
    fit(if (direction == "backward") full else update(full, . ~ 1)), scope = list(lower = ~1, upper = full),
    direction = direction, k = if (criterion == "aic") 2 else log(nrow(frame)), trace = 0
  ))
  list(data = data, formula = formula, direction = direction, criterion = criterion, weights = weights, loss = loss,
       moves = I(as.character(path$anova$Step[-1])), changes = I(diff(path$anova$AIC)))
}
step_options <- list(
  list("mtcars", "mpg ~ ."),
  list("mtcars", "mpg ~ (wt + hp + qsec + am)^2 + factor(cyl) + log(disp)"),
  list("mtcars", cars, weights = "carb"),
  list("swiss", "Fertility ~ .", criterion = "bic"),
  list("UScrime", "y ~ ."),
  list("iris", "Sepal.Length ~ Species * (Sepal.Width + Petal.Length + Petal.Width)"),
  list("birthwt", "bwt ~ (age + lwt + factor(race) + smoke)^2 + ht + ui + ptl"),
  list("warpbreaks", "breaks ~ wool * tension"),
  list("swiss", "Fertility ~ .", loss = "lad"),
  list("UScrime", "y ~ M + Ed + Po1 + LF + Pop + U1 + U2 + Ineq + Prob", loss = "lad")
)
cases <- list()
for (options in step_options) for (direction in c("both", "forward", "backward")) {
  cases <- c(cases, list(do.call(step_case, c(options, direction = direction))))
}
save_cases(cases, "step.json")

rq_case <- function(data, formula, weights = NULL) {
  fit <- fit_with(rq, list(as.formula(formula)), sets[[data]], weights)
  # rq's rho and AIC ignore the weights.
  w <- if (is.null(weights)) 1 else sets[[data]][[weights]]
  list(data = data, formula = formula, weights = weights, params = unname(coef(fit)), sae = sum(w * abs(resid(fit))),
       aic = if (is.null(weights)) AIC(fit)[1])
}
save_cases(list(
  rq_case("stackloss", "stack.loss ~ ."),
  rq_case("swiss", "Fertility ~ ."),
  rq_case("UScrime", "y ~ ."),
  rq_case("airquality", "Ozone ~ Solar.R + Wind + Temp"),
  rq_case("mtcars", "mpg ~ factor(cyl) + wt + log(hp)", weights = "qsec"),
  rq_case("LifeCycleSavings", "sr ~ 0 + pop15 + pop75 + dpi + ddpi")
), "rq.json")

quantile_case <- function(data, formula, q) {
  fit <- suppressWarnings(rq(as.formula(formula), q, sets[[data]]))
  list(data = data, formula = formula, q = q, params = unname(coef(fit)), rho = fit$rho, aic = AIC(fit)[1])
}
cases <- list()
for (q in c(0.1, 0.25, 0.9)) cases <- c(cases, list(
  quantile_case("stackloss", "stack.loss ~ .", q),
  quantile_case("airquality", "Ozone ~ Solar.R + Wind + Temp", q),
  quantile_case("birthwt", "bwt ~ age + lwt + factor(race) + smoke", q),
  quantile_case("LifeCycleSavings", "sr ~ 0 + pop15 + pop75 + dpi + ddpi", q)
))
save_cases(cases, "quantiles.json")

glm_case <- function(data, formula, loss, direction) {
  frame <- sets[[data]]
  full <- as.formula(formula)
  start <- if (direction == "backward") full else update(full, . ~ 1)
  fit <- do.call(glm, list(start, if (loss == "logistic") "binomial" else "poisson", frame))
  path <- step(fit, scope = list(lower = ~1, upper = full), direction = direction, trace = 0)
  list(data = data, formula = formula, loss = loss, direction = direction, aic = I(path$anova$AIC[-1]))
}
cases <- list()
for (direction in c("both", "forward", "backward")) cases <- c(cases, list(
  glm_case("birthwt", "I(bwt < 2500) ~ (age + lwt + factor(race) + smoke)^2 + ht + ui + ptl", "logistic", direction),
  glm_case("mtcars", "carb ~ mpg + factor(cyl) + disp + hp + drat + wt + qsec + am", "poisson", direction)
))
save_cases(cases, "glm.json")

cat("R", as.character(getRversion()), "leaps", as.character(packageVersion("leaps")),
    "quantreg", as.character(packageVersion("quantreg")), "\n")
