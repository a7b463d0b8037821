# A ratetable of the survival package, as columns: `age` in days, `year`, `rate` a day, and the groups.

ratetable_columns <- function(table) {
  if (!inherits(table, "ratetable")) stop("it is of class ", class(table)[1], ", not a ratetable")
  labels <- dimnames(table)
  if (!is.null(attr(table, "dimid"))) names(labels) <- attr(table, "dimid")
  cutpoints <- attr(table, "cutpoints")
  if (any(attr(table, "factor") > 1)) stop("it interpolates between its years, as only very old ratetables do")
  type <- attr(table, "type")
  if (is.null(type)) {
    dated <- vapply(cutpoints, inherits, NA, c("Date", "date", "POSIXt")) | names(labels) == "year"
    type <- ifelse(attr(table, "factor") == 1, 1, 2 + dated)
  }
  if (sum(type == 2) != 1 || sum(type > 2) > 1) {
    stop("it must have one dimension of age and at most one of dates, but has ", toString(names(labels)[type > 1]))
  }
  labels[[which(type == 2)]] <- as.numeric(cutpoints[[which(type == 2)]])
  names(labels)[type == 2] <- "age"
  for (j in which(type > 2)) {
    cuts <- cutpoints[[j]]
    old <- !inherits(cuts, c("Date", "POSIXt")) # these count days from 1960
    dates <- as.POSIXlt(if (old) as.Date(as.numeric(unclass(cuts)), origin = "1960-01-01") else cuts)
    labels[[j]] <- 1900 + dates$year + dates$yday / 365.25
    names(labels)[j] <- "year"
  }
  cells <- expand.grid(labels, stringsAsFactors = FALSE, KEEP.OUT.ATTRS = FALSE)
  c(as.list(cells), list(rate = as.numeric(unclass(table))))
}

# `source` is a ratetable, the path of an .rds file, or the names of a package and of a table in it.
read_ratetable <- function(source) {
  if (is.character(source) && length(source) == 2 && !requireNamespace(source[1], quietly = TRUE)) {
    return(list(.missing = source[1]))
  }
  tryCatch(error = function(condition) list(.error = conditionMessage(condition)), {
    if (is.character(source)) {
      source <- if (length(source) == 1) readRDS(source) else getExportedValue(source[1], source[2])
    }
    ratetable_columns(source)
  })
}
