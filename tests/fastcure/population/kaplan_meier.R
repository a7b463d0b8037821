# Usage: Rscript kaplan_meier.R INPUT OUTPUT. Weights are frequencies, so the variance is not the robust one.
library(survival)
files <- commandArgs(TRUE)
people <- read.csv(files[1])
curves <- lapply(split(people, people$group), function(part) {
  fit <- survfit(Surv(entry, time, event) ~ 1, part, weights = weights, robust = FALSE,
                 conf.type = "log-log", conf.int = 0.9)
  curve <- data.frame(group = part$group[1], time = fit$time, at_risk = fit$n.risk, events = fit$n.event,
                      estimate = fit$surv, se = fit$surv * fit$std.err, lower = fit$lower, upper = fit$upper)
  curve[curve$events > 0, ]
})
write.csv(do.call(rbind, curves), files[2], row.names = FALSE)
