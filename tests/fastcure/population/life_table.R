# Usage: Rscript life_table.R PEOPLE RATES INTERVALS_A_YEAR OUTPUT.
# popEpi's actuarial and Ederer II estimates by stage.
if (!requireNamespace("popEpi", quietly = TRUE)) quit(status = 77)
suppressMessages({library(Epi); library(popEpi); library(survival)})
data.table::setDTthreads(1)
arguments <- commandArgs(TRUE)
people <- read.csv(arguments[1])
rates <- read.csv(arguments[2])
rates <- data.frame(sex = rates$sex, CAL = rates$year, AGE = rates$age, haz = rates$rate)
lives <- Lexis(entry = list(FUT = 0, AGE = age, CAL = year), duration = time,
               entry.status = 0, exit.status = dead, data = people[c("sex", "stage", "age", "year", "time", "dead")],
               notes = FALSE)
table <- survtab(Surv(FUT, lex.Xst) ~ stage, data = lives, pophaz = rates,
                 breaks = list(FUT = seq(0, 10, 1 / as.numeric(arguments[3]))),
                 surv.type = "surv.rel", surv.method = "lifetable", relsurv.method = "e2")
write.csv(as.data.frame(table), arguments[4], row.names = FALSE)
