# The data as R's packages take them: weighted rows whose event lies between `left` and `right`, which
# are equal for an exact time. A censored row has no `right`. `source` is the row of `problem$data`.
# `constant` is the part of fastcure's log-likelihood that R leaves out.

role <- function(data, name, default) if (is.null(data[[name]])) rep(default, nrow(data)) else data[[name]]

censored_rows <- function(source, time, weight) {
  data.frame(source, entry = 0, left = time, right = NA_real_, bhazard = 0, weight)
}

# Merge the rows that add the same term to the likelihood, drop those that add nothing, and add what Surv needs.
pool_rows <- function(rows, data) {
  covariates <- data[rows$source, grep("_[0-9]+$", names(data)), drop = FALSE]
  key <- do.call(paste, lapply(c(rows[c("entry", "left", "right", "bhazard")], covariates), sprintf, fmt = "%a"))
  totals <- rowsum(cbind(rows$weight, abs(rows$weight)), match(key, key), reorder = FALSE)
  rows <- rows[!duplicated(key), ]
  rows$weight <- totals[, 1]
  rows$lower <- ifelse(rows$left > 0, rows$left, NA_real_)
  rows$event <- as.numeric(!is.na(rows$right))
  rows[abs(totals[, 1]) > 1e-13 * totals[, 2] & (!is.na(rows$right) | rows$left > rows$entry), ]
}

# An interval adds s log(e S(end) / S(start)) + d log(1 - e S(end) / S(start)). That is d events between
# its limits with `bhazard` 1 - e, s people censored at its end, and s + d taken away at its start. In an
# ordinary table the last two cancel, from one interval to the next, down to those lost to follow-up.
table_rows <- function(data) {
  source <- seq_len(nrow(data))
  expected <- role(data, "expected", 1)
  survivors <- pmax(data$alive - role(data, "lost", 0) / 2 - data$deaths, 0)
  rows <- rbind(
    data.frame(source, entry = 0, left = data$start, right = data$end, bhazard = 1 - expected, weight = data$deaths),
    censored_rows(source, data$end, survivors),
    censored_rows(source, data$start, -survivors - data$deaths)
  )
  list(rows = pool_rows(rows, data), constant = sum(survivors * log(expected)))
}

cohort_rows <- function(data) {
  source <- seq_len(nrow(data))
  died <- data$event == 1
  right <- ifelse(died, pmax(data$time, role(data, "upper", NA_real_), na.rm = TRUE), NA_real_)
  within <- died & right > data$time
  bhazard <- role(data, "background", 0) * died
  bhazard[within] <- -expm1(-bhazard * (right - data$time))[within]
  rows <- data.frame(
    source, entry = role(data, "entry", 0), left = data$time, right, bhazard, weight = role(data, "weights", 1)
  )
  if (any(within)) { # Surv cannot join late entry to intervals
    rows <- rbind(replace(rows, "entry", 0), censored_rows(source, rows$entry, -rows$weight))
  }
  list(rows = pool_rows(rows, data), constant = 0)
}

likelihood_rows <- function(data) if (is.null(data[["alive"]])) cohort_rows(data) else table_rows(data)

has_intervals <- function(rows) any(rows$right > rows$left, na.rm = TRUE)

# The left-hand side that suits the rows.
response_of <- function(rows) {
  if (has_intervals(rows)) {
    quote(Surv(lower, right, type = "interval2"))
  } else if (any(rows$entry > 0)) {
    quote(Surv(entry, left, event))
  } else {
    quote(Surv(left, event))
  }
}
