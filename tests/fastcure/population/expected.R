# Usage: Rscript expected.R PEOPLE RATES OUTPUT. Each person's population survival from `start` to `end`.
library(survival)
files <- commandArgs(TRUE)
people <- read.csv(files[1])
cells <- read.csv(files[2])
rates <- with(cells, tapply(rate, list(age = age, year = year, sex = sex), identity))
attr(rates, "type") <- c(2, 2, 1)
attr(rates, "cutpoints") <- list(sort(unique(cells$age)), sort(unique(cells$year)), NULL)
class(rates) <- "ratetable"
people$survival <- survexp(I(end - start) ~ 1, people, method = "individual.s", ratetable = rates,
                           rmap = list(age = age + start, year = year + start, sex = sex))
write.csv(people, files[3], row.names = FALSE)
