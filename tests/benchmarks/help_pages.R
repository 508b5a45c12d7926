# Run R's help pages and some textbooks' scripts, and write each model that they fit as a case in this folder.
suppressMessages({library(mgcv); library(lme4); library(MASS)})
pdf(NULL)
seen <- character()
fitters <- list(gam = gam, glm = glm, glm.nb = glm.nb, lmer = lmer, glmer = glmer)

record <- function(tool, call, m, env, page) {
  f <- formula(m)
  if (is.null(call$formula) || !inherits(f, "formula") || any(c("subset", "offset", "paraPen") %in% names(call))) return()
  written <- eval(call$formula, env)
  family <- if (tool == "glm.nb") paste0("nb(", m$family$link, ")") else if (is.null(call$family)) "gaussian" else deparse1(call$family)
  text <- deparse1(written)
  if (paste(text, family) %in% seen || !is.null(call$weights) && length(weights(m)) == 0) return()
  data <- eval(call$data, env)
  values <- sapply(all.vars(f), function(v) eval(as.name(v), data, env), simplify = FALSE)
  if (!all(sapply(values, function(v) is.atomic(v) && is.null(dim(v))))) return()  # not a table
  n <- max(lengths(values))
  d <- as.data.frame(values[lengths(values) == n], check.names = FALSE)
  d$.w <- if (is.null(call$weights)) 1 else eval(call$weights, data, env)
  d <- na.omit(d)
  d$.fit <- as.vector(na.omit(predict(m)))
  d$.se <- if (tool == "gam") as.vector(na.omit(predict(m, se.fit = TRUE)$se.fit)) else 0
  factors <- names(d)[sapply(d, is.factor)]
  levels <- sapply(factors, function(v) deparse1(as.list(c(v, levels(d[[v]])))))
  constants <- sapply(values[lengths(values) < n], deparse1)
  seen <<- c(seen, paste(text, family))
  write.csv(d, paste0(length(seen), ".csv"), row.names = FALSE)
  about <- c(tool, page, text, family, sub("^list", "", levels), paste0(names(constants), "=", constants))
  writeLines(about, paste0(length(seen), ".txt"))
}

run <- function(package, page, code) {
  library(mgcv); library(lme4); library(MASS)  # a script may have detached them
  env <- new.env(parent = new.env())  # or may clear its own names
  for (name in names(fitters)) local({
    tool <- name
    real <- fitters[[tool]]
    assign(tool, envir = parent.env(env), function(...) {
      call <- match.call(real, sys.call())
      call[[1]] <- real
      m <- eval(call, parent.frame())
      try(record(tool, call, m, parent.frame(), paste0(package, "::", page)), silent = TRUE)
      m
    })
  })
  set.seed(1)
  for (step in parse(text = code)) {
    setTimeLimit(elapsed = 10, transient = TRUE)
    try(eval(step, env), silent = TRUE)
  }
}

run_if_it_fits <- function(package, page, code) {
  if (any(grepl("\\b(gam|glm|glm.nb|g?lmer) *\\(", code))) try(run(package, page, code), silent = TRUE)
  setTimeLimit()
}

if (commandArgs(TRUE) == "help") {
  for (package in c("stats", "datasets", "MASS", "lme4", "mgcv")) {
    pages <- tools::Rd_db(package)
    for (page in names(pages)) {
      file <- tempfile()
      tools::Rd2ex(pages[[page]], file, commentDonttest = FALSE)
      if (file.exists(file)) run_if_it_fits(package, sub(".Rd", "", page), readLines(file))
    }
  }
} else {
  folders <- c(MASS = "scripts", HSAUR3 = "doc", AER = "demo", mlmRev = "doc", lme4 = "doc")
  for (package in names(folders)) {
    for (file in list.files(system.file(folders[package], package = package), "[.]R([.]gz)?$", full.names = TRUE)) {
      run_if_it_fits(package, sub("[.]R.*", "", basename(file)), readLines(file))
    }
  }
}
