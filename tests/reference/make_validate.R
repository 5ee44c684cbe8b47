# Writes validate.json: rms's corrected scores, with the rows of each of its resamples. Run it in this folder.
suppressMessages({ library(rms); library(survival); library(jsonlite) })
DRAWS <- 5

describe <- function(fit, n) {
  set.seed(1)
  scores <- unclass(rms::validate(fit, B = DRAWS))
  set.seed(1)
  list(
    rows = t(replicate(DRAWS, sample(n, replace = TRUE))) - 1,
    apparent = as.list(scores[, "index.orig"]), corrected = as.list(scores[, "index.corrected"])
  )
}

births <- MASS::birthwt
cases <- list(
  lrm = describe(lrm(low ~ age + lwt + smoke + ptl + ui, births, x = TRUE, y = TRUE), nrow(births)),
  ols = describe(ols(Fertility ~ Agriculture + Education + Catholic, swiss, x = TRUE, y = TRUE), nrow(swiss)),
  cph = describe(cph(Surv(time, status) ~ celltype + karno + age, veteran, x = TRUE, y = TRUE), nrow(veteran))
)
write_json(cases, "validate.json", digits = NA, auto_unbox = TRUE)
