# Usage: Rscript lifetime.R COHORT PROFILES OUTPUT. cuRe's lifetime quantities, with survexp.us.
suppressMessages(library(cuRe))
paths <- commandArgs(TRUE)
cohort <- read.csv(paths[1])
profiles <- read.csv(paths[2])
fit <- fit.cure.model(
  Surv(time, event) ~ sex + I((age - 70) / 10), data = cohort, formula.surv = list(~sex), type = "mixture",
  dist = "weibull", bhazard = "background", covariance = FALSE, method = "BFGS",
  control = list(maxit = 1000, reltol = 1e-13, fnscale = nrow(cohort))
)
rates <- survival::survexp.us
attr(rates, "type")[3] <- 3 # the calendar year changes on 1 January, as in a RateTable, and not on a birthday
profiles$days <- profiles$age * 365.25
profiles$date <- as.Date(sprintf("%d-01-01", profiles$year))
estimates <- function(f, type, time) {
  found <- f(
    fit, newdata = profiles, type = type, time = time, var.type = "n", ratetable = rates,
    rmap = list(age = days, sex = sex, year = date), scale = 365.25, smooth.exp = TRUE, n = 200
  )
  unlist(lapply(found, `[[`, "Estimate"))
}
results <- list(
  mean_survival = estimates(calc.LL, "mrl", 0), loss_of_life_expectancy = estimates(calc.LL, "ll", 0),
  crude_disease = estimates(calc.Crude, "disease", c(1, 5, 15)), crude_other = estimates(calc.Crude, "other", c(1, 5, 15))
)
write.csv(stack(results), paths[3], row.names = FALSE)
