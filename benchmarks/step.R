# Reads a table with the response y from standard input, and prints the AIC at which `step` ends:
# backward from the full model, then in both directions from the empty one. NaN where it refuses.
data <- read.csv(file("stdin"), stringsAsFactors = TRUE)
full <- lm(y ~ ., data)
end <- function(...) tryCatch(suppressWarnings(extractAIC(step(..., trace = 0))[2]), error = function(e) NaN)
cat(sprintf("%.15g", c(end(full, direction = "backward"), end(lm(y ~ 1, data), formula(full), direction = "both"))))
