# Usage: Rscript relative_survival.R PEOPLE RATES OUTPUT. relsurv's Ederer II estimate in continuous time.
if (!requireNamespace("relsurv", quietly = TRUE)) quit(status = 77)
suppressMessages(library(relsurv))
files <- commandArgs(TRUE)
people <- read.csv(files[1])
cells <- read.csv(files[2])
days <- 365.241
as_date <- function(year) as.Date(round((year - 1970) * days), origin = "1970-01-01")
rates <- with(cells, tapply(rate / days, list(age = age, year = year, sex = sex), identity))
attr(rates, "dimid") <- c("age", "year", "sex")
attr(rates, "type") <- c(2, 3, 1)
attr(rates, "cutpoints") <- list(sort(unique(cells$age)) * days, as_date(sort(unique(cells$year))), NULL)
class(rates) <- "ratetable"
people <- transform(people, time = time * days, age = age * days, year = as_date(year))
fit <- rs.surv(Surv(time, dead) ~ 1, people, ratetable = rates, method = "ederer2", add.times = 1:10 * days,
               rmap = list(age = age, year = year, sex = sex))
write.csv(data.frame(end = 1:10, relative = summary(fit, times = 1:10 * days)$surv), files[3], row.names = FALSE)
