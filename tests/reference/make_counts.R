# Writes counts.json: R's values for trials, dispersion, saturated models and sandwiches. Run it in this folder.
suppressMessages({ library(MASS); library(MuMIn); library(sandwich); library(jsonlite) })
options(na.action = "na.fail")
tight <- glm.control(epsilon = 1e-12, maxit = 100)

weighed <- function(table, criterion) {
  averaged <- model.avg(table)
  terms <- lapply(get.models(table, TRUE), function(model) as.list(attr(terms(model), "term.labels")))
  list(
    terms = unname(terms), values = table[[criterion]], weights = as.numeric(table$weight),
    importance = as.list(c(sw(table))), params = as.list(coef(averaged, full = TRUE))
  )
}
errors <- function(model, ...) unname(sqrt(diag(vcov(model, ...))))
sandwiches <- function(model) {
  sapply(c("HC0", "HC1", "HC2", "HC3"), function(type) unname(sqrt(diag(vcovHC(model, type)))), simplify = FALSE)
}

deaths <- glm(cbind(Deaths, N - Deaths) ~ Species * Temp + Exposure + Rel.Hum, binomial, snails, control = tight)
main <- update(deaths, . ~ . - Species:Temp)
trials <- list(
  aicc = weighed(dredge(deaths), "AICc"), aic = AIC(main), bic = BIC(main),
  params = unname(coef(main)), bse = errors(main), sandwiches = sandwiches(main),
  leverage = unname(hatvalues(main)), cooks = unname(cooks.distance(main))
)

quasi <- function(model, family) {
  scaled <- update(model, family = family)
  chat <- sum(residuals(model, "pearson")^2) / df.residual(model)
  table <- dredge(model, rank = "QAICc", chat = chat, ct.args = list(dispersion = chat))
  list(
    chat = chat, qaic = QAIC(model, chat = chat), qaicc = weighed(table, "QAICc"),
    averaged_bse = as.list(summary(model.avg(table))$coefmat.full[, "Std. Error"]),
    bse = errors(scaled), pvalues = unname(coef(summary(scaled))[, 4]), sandwiches = sandwiches(model),
    last_f = as.list(tail(anova(scaled, test = "F"), 1)[c("F", "Pr(>F)")])
  )
}
days <- glm(Days ~ Eth + Sex + Age + Lrn, poisson, quine, control = tight)
cancers <- transform(esoph, agegp = as.character(agegp), tobgp = as.character(tobgp))
cases <- glm(cbind(ncases, ncontrols) ~ agegp + tobgp, binomial, cancers, control = tight)

applicants <- as.data.frame(UCBAdmissions)
admissions <- glm(Freq ~ Admit * Gender * Dept, poisson, applicants, control = tight)
write_json(
  list(snails = trials, quine = quasi(days, quasipoisson), esoph = quasi(cases, quasibinomial),
       admissions = weighed(dredge(admissions, rank = "AIC"), "AIC")),
  "counts.json", digits = 10, auto_unbox = TRUE
)
