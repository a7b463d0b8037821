# A `problem` is a list of plain vectors that describe one fastcure fit, and `problem$data`, a data frame.
# That has fastcure's roles, and each part's design matrix in columns such as cure_1 and cure_2.

design_of <- function(data, part) {
  as.matrix(data[grep(paste0("^", part, "_[0-9]+$"), names(data))])
}

# Columns that, with a constant, span what `x` does. They are centred and uncorrelated, which suits R's
# optimisers. The result is the function that makes them from any rows of `x`.
standardiser <- function(x, weight, prefix) {
  share <- abs(weight) / sum(abs(weight))
  x <- unname(x)
  centre <- colSums(x * share)
  varies <- which(apply(x, 2, function(column) any(column != column[1])))
  centred <- function(x) sweep(x[, varies, drop = FALSE], 2, centre[varies])
  if (length(varies) == 0) return(centred)
  decomposed <- qr(centred(x) * sqrt(share), tol = 1e-10)
  kept <- seq_len(decomposed$rank)
  rotation <- solve(qr.R(decomposed)[kept, kept, drop = FALSE], tol = 0)
  colnames(rotation) <- paste0(prefix, kept)
  function(x) centred(x)[, decomposed$pivot[kept], drop = FALSE] %*% rotation
}

# The matrix that turns coefficients of the columns `from` into coefficients of the columns `to`.
change_of_basis <- function(from, to) {
  change <- qr.coef(qr(to, tol = 1e-12), from)
  if (anyNA(change) || any(colSums(abs(to %*% change - from)) > 1e-6 * colSums(abs(from)))) {
    stop("R's design matrix does not span fastcure's")
  }
  unname(change)
}

# A formula from column names that this code made. No text of the user's is ever parsed.
formula_of <- function(terms, response = NULL, env = parent.frame()) {
  reformulate(c("1", terms), response, env = env)
}

# The standard errors of f(par), by the delta method.
delta_se <- function(f, par, covariance) {
  size <- length(f(par))
  if (is.null(covariance) || !all(is.finite(covariance))) return(rep(NA_real_, size))
  slopes <- matrix(0, size, length(par))
  for (j in which(diag(covariance) > 0)) {
    step <- replace(numeric(length(par)), j, min(1e-4 * sqrt(covariance[j, j]), 1e-4))
    slopes[, j] <- (f(par + step) - f(par - step)) / (2 * step[j])
  }
  sqrt(rowSums((slopes %*% covariance) * slopes))
}

# optim crawls along a ridge. So take a Newton step, with the peer's own likelihood and covariance, and
# let the peer search again from there, for as long as that gains anything.
with_newton_steps <- function(found, search, loglik) {
  height <- function(par) tryCatch(loglik(par), error = function(condition) NA_real_)
  for (round in 1:8) {
    if (!all(is.finite(found$covariance))) break
    gradient <- vapply(seq_along(found$par), function(j) {
      step <- replace(0 * found$par, j, 1e-5)
      (height(found$par + step) - height(found$par - step)) / 2e-5
    }, 0)
    step <- drop(found$covariance %*% gradient)
    if (!isTRUE(sum(step * gradient) > 1e-8)) break
    lengths <- 2^(2:-6)
    gains <- vapply(lengths, function(length) height(found$par + length * step), 0) - found$loglik
    gains[!is.finite(gains)] <- 0
    if (max(gains) < 1e-9) break
    further <- tryCatch(search(found$par + lengths[which.max(gains)] * step), error = function(condition) NULL)
    if (!isTRUE(further$loglik > found$loglik)) break
    found <- further
  }
  found
}

# Try the starts in turn, and keep the best fit. None of them knows fastcure's estimate; its
# log-likelihood says only when R may stop trying.
best_of <- function(starts, fit_from, enough) {
  best <- NULL
  for (start in starts) {
    found <- tryCatch(fit_from(start), error = identity)
    if (inherits(found, "error")) {
      failure <- found
    } else if (!is.finite(found$loglik)) {
      failure <- simpleError("the log-likelihood is not finite")
    } else if (is.null(best) || found$loglik > best$loglik) {
      best <- found
    }
    if (!is.null(best) && best$loglik >= enough) break
  }
  if (is.null(best)) stop(failure)
  best
}
