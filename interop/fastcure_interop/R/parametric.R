# MixtureCure and NonMixtureCure, in flexsurvcure, flexsurv or survreg.
#
# A peer is a list: its `packages`; `loglik_at(estimate)`, on fastcure's parameters; and `fit(enough)`, which
# gives `loglik`, R's own `par` and `covariance`, the functions `coefficients(par)` and `cure(par)`, and
# `survival`, by time within profile.

# Each of flexsurv's parameters, on the scale that it regresses on, as a sum of fastcure's predictors.
# The first predictor named gives it its covariates.
FAMILIES <- list(
  exponential = list(dist = "exp", pars = list(rate = c(location = -1))),
  weibull = list(dist = "weibull", pars = list(shape = c(scale = -1), scale = c(location = 1))),
  loglogistic = list(dist = "llogis", pars = list(shape = c(scale = -1), scale = c(location = 1))),
  lognormal = list(dist = "lnorm", pars = list(meanlog = c(location = 1), sdlog = c(scale = 1))),
  gamma = list(dist = "gamma", pars = list(shape = c(scale = -2), rate = c(location = -1, scale = -2))),
  gompertz = list(dist = "gompertz", pars = list(shape = c(shape = 1), rate = c(location = -1))),
  gengamma = list(dist = "gengamma", pars = list(mu = c(location = 1), sigma = c(scale = 1), Q = c(shape = 1))),
  genf = list(
    dist = "genf", pars = list(mu = c(location = 1), sigma = c(scale = 1), Q = c(shape = 1), P = c(shape2 = 1))
  )
)
FAMILIES$gengamma_stacy <- FAMILIES$gengamma

LINKS <- list(
  logit = list(name = "logistic", link = qlogis, inverse = plogis),
  probit = list(name = "probit", link = qnorm, inverse = pnorm),
  loglog = list(name = "loglog", link = function(p) log(-log(p)), inverse = function(x) exp(-exp(x))),
  identity = list(name = "identity", link = identity, inverse = identity)
)

parametric_peer <- function(problem) {
  made <- likelihood_rows(problem$data)
  rows <- made$rows
  plain <- identical(problem$fixed_cure, 0) && all(rows$entry == 0 & rows$bhazard == 0 & rows$weight > 0) &&
    problem$latency %in% c("exponential", "weibull", "lognormal", "loglogistic") && sum(problem$part == "scale") <= 1 &&
    all(design_of(problem$data, "scale") == 1)
  if (plain) survreg_peer(problem, rows) else flexsurv_peer(problem, rows, made$constant)
}

survreg_peer <- function(problem, rows) {
  x <- design_of(problem$data, "location")
  z <- standardiser(x[rows$source, , drop = FALSE], rows$weight, "z")(x)
  frame <- cbind(rows, z[rows$source, , drop = FALSE])
  formula <- formula_of(colnames(z), response_of(rows))
  located <- seq_len(ncol(x))
  change <- diag(length(problem$part))
  change[located, located] <- change_of_basis(x[rows$source, , drop = FALSE], cbind(1, z)[rows$source, , drop = FALSE])
  run <- function(...) survreg(formula, frame, weights = weight, dist = problem$latency, ...)
  list(
    packages = "survival",
    loglik_at = function(estimate) {
      run(init = drop(change %*% estimate), control = survreg.control(maxiter = 0))$loglik[2]
    },
    fit = function(enough) {
      fit <- run(control = survreg.control(maxiter = 200, rel.tolerance = 1e-13))
      mu <- drop(cbind(1, z)[problem$profiles, , drop = FALSE] %*% coef(fit))
      list(
        loglik = fit$loglik[2], par = c(coef(fit), log(fit$scale))[seq_len(ncol(change))], covariance = fit$var,
        coefficients = function(par) solve(change, par, tol = 0),
        survival = 1 - c(outer(problem$times, mu, psurvreg, scale = fit$scale, distribution = problem$latency))
      )
    }
  )
}

# Starting values of fastcure's predictors, from the times of death alone, best guess first.
parametric_starts <- function(rows) {
  died <- !is.na(rows$right)
  log_time <- log(rows$left + rows$right)[died] - log(2)
  centre <- weighted.mean(log_time, rows$weight[died])
  spread <- log(max(sqrt(weighted.mean((log_time - centre)^2, rows$weight[died])), 0.3))
  alive <- min(max(1 - sum(rows$weight[died]) / sum(pmax(rows$weight, 0)), 0.1), 0.95)
  list(
    c(cure = 0.9 * alive, location = centre + 0.3, scale = spread, shape = 0.3, shape2 = 0),
    c(cure = 0.3 * alive, location = centre + 1.5, scale = spread + 0.3, shape = -0.7, shape2 = -1),
    c(cure = 0.5 + 0.5 * alive, location = centre - 0.5, scale = spread - 0.3, shape = 1.5, shape2 = 1)
  )
}

flexsurv_peer <- function(problem, rows, constant) {
  family <- FAMILIES[[problem$latency]]
  curing <- !identical(problem$fixed_cure, 0)
  free_cure <- is.null(problem$fixed_cure)
  pars <- c(if (curing) list(theta = c(cure = 1)), family$pars)
  design <- function(part) {
    if (part == "cure" && !free_cure) matrix(1, nrow(problem$data)) else design_of(problem$data, part)
  }
  used <- function(x) x[rows$source, , drop = FALSE]
  # Without covariates the link is immaterial, and the logit keeps R's cure in range.
  relinked <- free_cure && problem$link == "identity" && all(design("cure") == 1)
  link <- LINKS[[if (relinked || !free_cure) "logit" else problem$link]]

  # Gompertz's shape is per unit of time, and optim's steps are absolute: so R works in a typical time.
  unit <- if (family$dist == "gompertz") mean(rows$right, na.rm = TRUE) else 1
  exact <- which(rows$left == rows$right)
  constant <- constant - sum(rows$weight[exact]) * log(unit)
  timed <- c("entry", "left", "lower", "right")
  rows[timed] <- rows[timed] / unit
  rows$bhazard[exact] <- rows$bhazard[exact] * unit

  z <- Map(function(name, sum) {
    x <- design(names(sum)[1])
    standardiser(used(x), rows$weight, paste0(name, "_z"))(x)
  }, names(pars), pars)
  covariates <- do.call(cbind, unname(z))
  frame <- cbind(rows, used(covariates))

  # flexsurv lists the intercepts, then the coefficients of its main parameter, then the others'.
  main <- if (curing) "theta" else names(Filter(function(sum) names(sum)[1] == "location", pars))
  others <- setdiff(names(pars), main)
  owner <- c(names(pars), rep(c(main, others), vapply(z[c(main, others)], ncol, 0)))
  parts <- c(if (curing && !free_cure) "cure", problem$part)
  change <- matrix(0, length(owner), length(parts))
  for (name in names(pars)) {
    for (part in names(pars[[name]])) {
      multiple <- pars[[name]][[part]] * if (part == "shape") unit else 1
      change[owner == name, parts == part] <- multiple * change_of_basis(used(design(part)), used(cbind(1, z[[name]])))
    }
  }
  shift <- log(unit) * (seq_along(owner) %in% match("rate", owner))
  from_fastcure <- function(estimate) {
    if (relinked) estimate[1] <- qlogis(estimate[1])
    if (curing && !free_cure) estimate <- c(qlogis(problem$fixed_cure), estimate)
    drop(change %*% pmin(pmax(estimate, -1e9), 1e9)) + shift
  }
  to_fastcure <- function(par) {
    estimate <- solve(change, par - shift, tol = 0)
    if (relinked) estimate[1] <- plogis(estimate[1])
    if (curing && !free_cure) estimate[-1] else estimate
  }
  cure_of <- function(par, at) link$inverse(drop(cbind(1, z$theta)[at, , drop = FALSE] %*% par[owner == "theta"]))

  formula <- formula_of(colnames(z[[main]]), response_of(rows))
  anc <- lapply(Filter(ncol, z[others]), function(x) formula_of(colnames(x)))
  run <- function(par, ...) {
    inverses <- c(if (curing) list(link$inverse), flexsurv.dists[[family$dist]]$inv.transforms)
    for (j in seq_along(inverses)) par[j] <- inverses[[j]](par[j])
    if (curing) {
      # flexsurvcure takes the cure itself, strictly inside (0, 1). Only a plain mixture is unmoved by that.
      inside <- min(max(par[1], 1e-300), 1 - 1e-15)
      if (inside != par[1] && (ncol(z$theta) || problem$model != "MixtureCure")) {
        stop("the cure fraction is too close to 0 or 1 for flexsurvcure")
      }
      par[1] <- inside
    }
    common <- list(formula, data = frame, weights = quote(weight), bhazard = quote(bhazard), inits = unname(par))
    if (length(anc)) common$anc <- anc
    if (!curing) return(do.call("flexsurvreg", c(common, dist = family$dist, list(...))))
    cured <- c(common, dist = family$dist, link = link$name, mixture = problem$model == "MixtureCure")
    if (link$name != "identity") return(do.call("flexsurvcure", c(cured, list(...))))
    # With this link flexsurvcure's bounds on the cure fall on coefficients too. Take its distribution only.
    shell <- do.call("flexsurvcure", c(cured, fixedpars = TRUE))
    do.call("flexsurvreg", c(common, list(dist = shell$dlist, dfns = shell$dfns, ...)))
  }
  search <- function(par, fixed) {
    free <- setdiff(seq_along(par), fixed)
    control <- list(fnscale = sum(pmax(rows$weight, 0)), reltol = 1e-14, maxit = 100, ndeps = rep(1e-4, length(free)))
    fit <- run(par, fixedpars = fixed, control = control)
    covariance <- matrix(0, length(par), length(par))
    covariance[free, free] <- fit$cov
    list(fit = fit, loglik = fit$loglik + constant, par = unname(fit$res.t[, "est"]), covariance = covariance)
  }
  climb <- function(par, fixed) {
    with_newton_steps(search(par, fixed), function(par) search(par, fixed), loglik_of)
  }
  loglik_of <- function(par) run(par, fixedpars = TRUE)$loglik + constant
  fit_from <- function(start) {
    start[["cure"]] <- if (curing) link$link(if (free_cure) start[["cure"]] else problem$fixed_cure) else 0
    par <- numeric(length(owner))
    par[seq_along(pars)] <- vapply(pars, function(sum) sum(sum * start[names(sum)]), 0)
    fixed <- if (curing && !free_cure) 1L
    found <- climb(par, fixed)
    q <- match("Q", owner)
    if (problem$latency == "gengamma_stacy" && found$par[q] < 0) found <- climb(replace(par, q, 0), c(fixed, q))
    if (curing && any(abs(cure_of(found$par, rows$source) - 0.5) > 0.5)) stop("its cure fraction left [0, 1]")
    found
  }

  list(
    packages = c(if (curing) "flexsurvcure", "flexsurv"),
    loglik_at = function(estimate) loglik_of(from_fastcure(estimate)),
    fit = function(enough) {
      found <- best_of(parametric_starts(rows), fit_from, enough)
      survival <- lapply(problem$profiles, function(row) {
        newdata <- if (ncol(covariates)) as.data.frame(covariates[row, , drop = FALSE])
        summary(found$fit, newdata = newdata, t = problem$times / unit, ci = FALSE, tidy = TRUE)$est
      })
      c(found, list(
        coefficients = to_fastcure, survival = unlist(survival),
        cure = if (free_cure) function(par) cure_of(par, problem$profiles)
      ))
    }
  )
}
