# Usage: Rscript united_states.R OUTPUT. Writes survexp.us as deaths per person-year.
table <- survival::survexp.us
cells <- expand.grid(dimnames(table), stringsAsFactors = FALSE)
cells$rate <- as.numeric(unclass(table)) * 365.25
write.csv(cells, commandArgs(TRUE)[1], row.names = FALSE)
