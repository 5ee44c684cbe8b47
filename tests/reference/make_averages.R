# Writes averages.json: MuMIn's conditional averages, cumulative weights and averaged predictions. Run it in this folder.
suppressMessages({ library(MASS); library(MuMIn); library(survival); library(lme4); library(sandwich); library(jsonlite) })
options(na.action = "na.fail")
tight <- glm.control(epsilon = 1e-13, maxit = 200)

births <- transform(read.csv("data/birthwt.csv"), race = factor(race), w = rep(1:3, 63), clinic = seq(189) %% 21)
births$shifted <- births$bwt + 300 * (births$clinic %% 7)
births$visits <- births$ftv^2
births$low <- births$bwt < 2500
new <- births[c(1, 60, 189), ]

# The arguments of predict() for the scale of the response, and for that of the link, differ by the kind of model.
describe <- function(table, response = list(type = "response"), link = list(type = "link")) {
  averaged <- model.avg(table, fit = TRUE)
  conditional <- summary(averaged)$coefmat.subset
  predicted <- function(arguments) do.call(predict, c(list(averaged, new, se.fit = TRUE), arguments))
  list(
    cumulative_weight = cumsum(as.numeric(Weights(table))),
    conditional_params = as.list(conditional[, "Estimate"]), conditional_bse = as.list(conditional[, "Std. Error"]),
    mean = predicted(response)$fit, mean_se = predicted(response)$se.fit,
    linear = predicted(link)$fit, linear_se = predicted(link)$se.fit
  )
}

# The average of some models, each with a covariance from the package sandwich.
with_sandwich <- function(table, covariance) {
  models <- get.models(table, subset = TRUE)
  errors <- lapply(models, function(model) sqrt(diag(covariance(model))))
  one <- function(name) {
    b <- sapply(models, function(model) coef(model)[name])
    se <- sapply(errors, function(error) error[name])
    has <- !is.na(b)
    c(full = par.avg(ifelse(has, b, 0), ifelse(has, se, 0), Weights(table))[["SE"]],
      conditional = par.avg(b[has], se[has], Weights(table)[has])[["SE"]])
  }
  both <- sapply(unique(unlist(lapply(errors, names))), one)
  list(bse = as.list(both["full", ]), conditional_bse = as.list(both["conditional", ]))
}

ols <- dredge(lm(bwt ~ age + lwt * smoke + race, births, weights = w))
logistic <- dredge(glm(low ~ age + lwt + smoke + race, binomial, births, control = tight))
counts <- glm(visits ~ lwt + smoke + race + offset(log(age)), poisson, births, control = tight)
risk <- list(type = "lp", reference = "zero")
fixed <- list(re.form = NA)
cases <- list(
  ols = describe(ols, link = list(type = "response")),
  logistic = describe(logistic),
  trials = describe(dredge(glm(cbind(ftv, 6 - ftv) ~ age + smoke + race, binomial, births, control = tight))),
  poisson = describe(dredge(counts, fixed = "offset(log(age))")),
  negative_binomial = describe(dredge(glm.nb(visits ~ age + smoke + race, births, control = tight))),
  gamma = describe(dredge(glm(bwt ~ lwt + smoke + race, Gamma("log"), births, control = tight))),
  cox = describe(
    dredge(coxph(Surv(bwt, 1 - ui) ~ lwt + smoke + race + strata(ht), births), fixed = c("strata(ht)", "smoke")),
    risk, risk
  ),
  mixed = describe(dredge(lmer(shifted ~ lwt + smoke + race + (1 | clinic), births, REML = FALSE)), fixed, fixed),
  ols_HC3 = with_sandwich(ols, function(model) vcovHC(model, "HC3")),
  logistic_cluster = with_sandwich(logistic, function(model) vcovCL(model, births$clinic, type = "HC1"))
)
write_json(cases, "averages.json", digits = NA, auto_unbox = TRUE)
