# Refit a problem in R, set the two sets of results side by side, and give the verdict.
#
# `problem$quantity`, `problem$fastcure` and `problem$se` have an element for each row of the comparison.

peer_for <- function(problem) {
  switch(problem$model, FlexibleCure = flexible_peer, CoxCure = cox_peer, parametric_peer)(problem)
}

# NA marks a row that is shown but not judged.
tolerances <- function(problem, has_covariance) {
  ours <- problem$fastcure
  interior <- problem$status == "converged"
  errors <- interior && has_covariance && problem$variance == "observed"
  vapply(seq_along(ours), function(row) {
    switch(problem$quantity[row],
      loglik = 1e-3 + 1e-9 * abs(ours[row]),
      loglik_at_estimate = 1e-4 + 1e-9 * abs(ours[row]),
      coefficient = if (interior) max(0.02 * problem$se[row], 1e-10, na.rm = TRUE) else NA_real_,
      se = ,
      cure_se = if (errors) 0.01 * ours[row] else NA_real_,
      if (interior) max(0.02 * problem$se[row], 1e-5, na.rm = TRUE) else 1e-3
    )
  }, 0)
}

verdict_of <- function(problem, theirs, within, failure) {
  quantity <- problem$quantity
  best <- theirs[quantity == "loglik"]
  at_ours <- theirs[quantity == "loglik_at_estimate"]
  claimed <- problem$fastcure[quantity == "loglik"]
  gap <- best - claimed
  off <- unique(quantity[within %in% FALSE])
  say <- function(verdict, ...) list(verdict = verdict, reason = sprintf(...))
  if ("loglik_at_estimate" %in% off) {
    return(say(
      "differs", "At fastcure's estimate R's log-likelihood is %.6f, and fastcure reports %.6f.", at_ours, claimed
    ))
  }
  if (!is.null(failure)) return(say("R failed", "R could not fit the model: %s.", sub("[. \n]+$", "", failure)))
  if (!length(off)) return(say("agrees", "Every quantity compared is within its tolerance."))
  if ("loglik" %in% off && gap > 0) return(say("differs", "R found a log-likelihood higher by %.3g.", gap))
  elsewhere <- any(c("loglik", "coefficient") %in% off) || problem$status != "converged"
  # On a flat ridge, standard errors change long before the coefficients do.
  margin <- if (elsewhere) 0 else if (all(off %in% c("se", "cure_se"))) 1e-6 else Inf
  if (isTRUE(at_ours - best > margin)) {
    return(say("R stopped short", "By R's own likelihood, fastcure's estimate is better by %.3g.", at_ours - best))
  }
  if (is.na(at_ours) && ("loglik" %in% off || problem$status != "converged")) {
    return(say("R failed", "R stopped %.3g lower, and cannot evaluate its likelihood at fastcure's estimate.", -gap))
  }
  if (all(is.na(theirs[within %in% FALSE]))) {
    return(say("R failed", "R reached the same maximum, but gave no value for: %s.", toString(off)))
  }
  say("differs", "Beyond tolerance: %s.", toString(off))
}

# The result has `missing`, the packages to install, or else the comparison.
crosscheck <- function(problem) {
  problem$data <- as.data.frame(problem$data)
  peer <- peer_for(problem)
  packages <- unique(c(peer$packages, "survival"))
  missing <- Filter(function(name) !requireNamespace(name, quietly = TRUE), packages)
  if (length(missing)) return(list(missing = missing))
  for (name in packages) suppressPackageStartupMessages(library(name, character.only = TRUE))

  quantity <- problem$quantity
  ours <- problem$fastcure
  warned <- character()
  quietly <- function(work) {
    tryCatch(error = identity, withCallingHandlers(suppressMessages(work), warning = function(condition) {
      warned <<- union(warned, trimws(conditionMessage(condition)))
      invokeRestart("muffleWarning")
    }))
  }

  theirs <- rep(NA_real_, length(ours))
  seconds <- system.time(gcFirst = FALSE, fit <- quietly({
    fit <- peer$fit(ours[quantity == "loglik"] - 1e-5)
    theirs[quantity == "loglik"] <- fit$loglik
    theirs[quantity == "coefficient"] <- fit$coefficients(fit$par)
    theirs[quantity == "se"] <- delta_se(fit$coefficients, fit$par, fit$covariance)
    theirs[quantity == "survival"] <- fit$survival
    if (!is.null(fit[["cure"]])) {
      theirs[quantity == "cure"] <- fit$cure(fit$par)
      theirs[quantity == "cure_se"] <- delta_se(fit$cure, fit$par, fit$covariance)
    }
    fit
  }))[["elapsed"]]
  failure <- if (inherits(fit, "error")) conditionMessage(fit)
  at_ours <- quietly(peer$loglik_at(ours[quantity == "coefficient"]))
  if (inherits(at_ours, "error")) warned <- union(warned, conditionMessage(at_ours))
  if (is.numeric(at_ours) && is.finite(at_ours)) theirs[quantity == "loglik_at_estimate"] <- at_ours

  tolerance <- tolerances(problem, !is.null(fit[["covariance"]]))
  tolerance[quantity == "loglik_at_estimate" & is.na(theirs)] <- NA
  within <- ifelse(is.na(tolerance), NA, (abs(ours - theirs) <= tolerance) %in% TRUE)
  versions <- c(
    paste(R.version$major, R.version$minor, sep = "."),
    vapply(packages, function(name) packageDescription(name)$Version, "")
  )
  c(verdict_of(problem, theirs, within, failure), list(
    r = theirs, tolerance = tolerance, within = as.numeric(within), seconds = seconds, warnings = warned,
    packages = c("R", packages), versions = unname(versions)
  ))
}
