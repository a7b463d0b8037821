# Repeat the check from the files beside this script. The exit status is 0 only if R agrees.

read_problem <- function(folder) {
  values <- read.csv(
    file.path(folder, "fastcure.csv"), colClasses = "character", na.strings = character(), encoding = "UTF-8"
  )
  problem <- lapply(split(values, values$name), function(rows) {
    if (all(rows$text == "")) as.numeric(rows$number) else rows$text
  })
  c(problem, list(data = read.csv(file.path(folder, "data.csv"), colClasses = "numeric")))
}

script <- gsub("~+~", " ", sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE)), fixed = TRUE)
problem <- read_problem(if (length(script)) dirname(script[1]) else ".")
result <- crosscheck(problem)
if (length(result$missing)) {
  stop("this check needs R packages. Install them with install.packages(", deparse(result$missing), ")", call. = FALSE)
}
options(width = 200)
writeLines(c(problem$title, toString(paste(result$packages, result$versions)), ""))
figures <- function(x, digits) ifelse(is.na(x), "", sprintf("%.*g", digits, x))
print(row.names = FALSE, right = FALSE, data.frame(
  quantity = problem$label, fastcure = figures(problem$fastcure, 10L), R = figures(result$r, 10L),
  difference = figures(problem$fastcure - result$r, 2L), tolerance = figures(result$tolerance, 2L),
  within = ifelse(is.na(result$within), "", ifelse(result$within == 1, "yes", "NO"))
))
writeLines(c("", sprintf("R warned: %s", result$warnings), sprintf("Verdict: %s. %s", result$verdict, result$reason)))
if (!interactive()) quit(status = as.integer(result$verdict != "agrees"))
