# Writes mixed_tests.json: the small-sample tests of pbkrtest and lmerTest. Run it in this folder.
suppressMessages({ library(lmerTest); library(pbkrtest); library(jsonlite) })
tight <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-12), check.conv.singular = "ignore")

unbalanced <- function(table, formula, group) {
  data <- na.omit(read.csv(file.path("data", paste0(table, ".csv"))))
  fit <- lmer(as.formula(formula), data, control = tight)
  contrasts <- diag(length(fixef(fit)))
  list(
    table = table, formula = formula, group = group,
    group_variance = VarCorr(fit)[[1]][1], scale = sigma(fit)^2,
    correction = unname(as.matrix(vcovAdj(fit) - vcov(fit))),
    df = apply(contrasts, 1, function(contrast) get_Lb_ddf(fit, contrast))
  )
}

# A split plot: three varieties, each on two or three plots, and each plot with three doses.
set.seed(1)
plots <- expand.grid(dose = c("high", "low", "none"), plot = 1:8)
plots$variety <- c("a", "b", "c")[plots$plot %% 3 + 1]
plots$y <- round(2 * rnorm(8)[plots$plot] + rnorm(24), 2)
fit <- lmer(y ~ variety + dose + (1 | plot), plots, control = tight)
tests <- anova(fit)
prediction <- contest1D(fit, c(1, 1, 0, 0, 1), confint = TRUE)
balanced <- list(
  data = as.list(plots), coefficients = unname(coef(summary(fit))),
  terms = rownames(tests), statistics = tests[["F value"]], df = tests$DenDF, pvalues = tests[["Pr(>F)"]],
  interval = c(prediction$lower, prediction$upper),
  joint = contestMD(fit, diag(5)[-1, ])[["Pr(>F)"]]
)

write_json(list(balanced = balanced, unbalanced = list(
  unbalanced("airquality", "Temp ~ Wind + Ozone + (1 | Month)", "Month"),
  unbalanced("mtcars", "qsec ~ wt + factor(cyl) + (1 | carb)", "carb"),
  unbalanced("mtcars", "mpg ~ wt + qsec + (1 | carb)", "carb")
)), "mixed_tests.json", auto_unbox = TRUE, digits = 10)
