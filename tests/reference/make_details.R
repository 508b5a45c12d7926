# Writes details.json: R's coefficients, errors, leverages, anova tables and predictions, with the
# shrunk fit worked out here from lm's own model matrix. Run it from this folder:
#
#     Rscript make_details.R        (needs the jsonlite package)
#
# fits.json holds further results from R 4.2's lm, in which `predicted` is for the 0-based `rows`.
library(splines)
invisible(Sys.setlocale("LC_COLLATE", "C"))

# Decreasing isotonic regression by the min-max formula, which shares nothing with PAV.
decreasing <- function(sums, sizes) {
  k <- length(sums)
  sapply(1:k, function(i) min(sapply(1:i, function(a)
    max(sapply(i:k, function(b) sum(sums[a:b]) / sum(sizes[a:b]))))))
}

# `order` lists R's term labels, a vector for each tie; `ladders` names the ordered bases.
case <- function(data, formula, order = NULL, unshrunk = NULL, weights = NULL, sigma2 = NULL,
                 ladders = NULL, ordered = NULL, new = NULL) {
  frame <- as.data.frame(get(data))
  for (name in names(frame)) {
    if (is.factor(frame[[name]]) && !(name %in% ordered)) frame[[name]] <- as.character(frame[[name]])
  }
  frame$.w <- if (is.null(weights)) 1 else frame[[weights]]
  model <- lm(as.formula(formula), frame, weights = .w)
  x <- model.matrix(model)
  term <- c("", attr(terms(model), "term.labels"))[attr(x, "assign") + 1]
  ties <- if (is.null(order)) as.list(setdiff(unique(term), c("", unshrunk))) else order
  tier <- sapply(term, function(t) sum(which(sapply(ties, function(tie) t %in% tie))))
  rung <- ave(seq_along(term), term, FUN = seq_along)
  step <- tier * 1000 + ifelse(term %in% ladders & tier > 0, rung - 1, 0)
  at <- base::order(step)

  root <- sqrt(weights(model))
  offset <- if (is.null(model$offset)) 0 else model$offset
  counted <- root > 0
  y <- ((model.response(model.frame(model)) - offset) * root)[counted]
  qr <- qr((x[, at] * root)[counted, ])
  kept <- at[qr$pivot[1:qr$rank]]
  effects <- qr.qty(qr, y)
  z <- effects[1:qr$rank]
  shrunk <- step[kept] > 0
  sums <- tapply(z[shrunk]^2, step[kept][shrunk], sum)
  sizes <- as.vector(table(step[kept][shrunk]))
  if (is.null(sigma2)) {
    tau <- decreasing(c(sums, sum(effects[-(1:qr$rank)]^2)), c(sizes, length(y) - qr$rank))
    noise <- tau[length(tau)]
  } else {
    tau <- decreasing(sums, sizes)
    noise <- sigma2
  }
  factor <- c(rep(1, sum(!shrunk)), rep(pmax(1 - noise / tau[seq_along(sizes)], 0), sizes))
  params <- rep(NA, ncol(x))
  params[kept] <- backsolve(qr.R(qr)[1:qr$rank, 1:qr$rank], factor * z)

  shrunken <- model
  shrunken$coefficients[] <- params
  rows <- round(seq(1, nrow(x), length.out = 5))
  table <- anova(model)
  Filter(Negate(is.null), list(
    data = paste0("datasets/", data), formula = formula, order = if (!is.null(order)) lapply(order, I),
    unshrunk = if (!is.null(unshrunk)) I(unshrunk), weights = weights, known_sigma2 = sigma2,
    ordered = if (!is.null(ordered)) lapply(frame[ordered], levels),
    names = colnames(x), params = params, sigma2 = noise, edf = sum(factor),
    ols_params = unname(coef(model)), ols_bse = unname(sqrt(diag(vcov(model)))),
    r_squared = if (is.null(model$offset)) summary(model)$r.squared,
    rows = rows - 1, hat = if (all(counted)) unname(hatvalues(model)[rows]),
    anova = if (is.null(order) && is.null(unshrunk)) unname(as.matrix(table[c(1, 2, 4, 5)])),
    new = new, predicted = if (!is.null(new)) unname(suppressWarnings(predict(shrunken, new)))
  ))
}

cases <- list(
  case("mtcars", "mpg ~ wt + hp + qsec + drat + disp", order = list("hp", c("wt", "disp"), c("qsec", "drat"))),
  case("mtcars", "mpg ~ wt + hp + qsec + factor(cyl)", unshrunk = "factor(cyl)"),
  case("mtcars", "mpg ~ wt + hp + qsec + drat", sigma2 = 9),
  case("mtcars", "mpg ~ wt + hp + qsec", weights = "am"),
  case("mtcars", "mpg ~ wt + hp + offset(log(disp))", weights = "carb"),
  case("mtcars", "mpg ~ poly(wt, 3) + poly(hp, 3) + qsec", ladders = c("poly(wt, 3)", "poly(hp, 3)"),
       order = list(c("poly(wt, 3)", "poly(hp, 3)", "qsec")), new = list(wt = c(1, 6), hp = c(40, 400), qsec = c(15, 20))),
  case("mtcars", "mpg ~ poly(wt, 3, raw = TRUE)", ladders = "poly(wt, 3, raw = TRUE)"),
  case("mtcars", "mpg ~ factor(cyl) * factor(gear)"),
  case("mtcars", "mpg ~ (wt + hp + qsec + drat)^2"),
  case("mtcars", "mpg ~ wt * hp * factor(am) - wt:hp:factor(am)"),
  case("mtcars", "mpg ~ wt + factor(cyl):hp"),
  case("mtcars", "mpg ~ factor(am) / (wt + hp)"),
  case("mtcars", "mpg ~ factor(am) + wt %in% factor(am)"),
  case("mtcars", "mpg ~ 0 + wt + factor(cyl) + factor(am)"),
  case("mtcars", "mpg ~ I(wt > 3) + hp - 1"),
  case("mtcars", "mpg ~ relevel(factor(cyl), ref = \"6\") + as.numeric(factor(gear))"),
  case("mtcars", "mpg ~ interaction(cyl, am) + wt"),
  case("mtcars", "mpg ~ C(factor(cyl), contr.sum) + C(factor(gear), contr.helmert)"),
  case("mtcars", "mpg ~ factor(gear, levels = c(5, 3, 4), labels = c(\"a\", \"b\", \"c\")) + ordered(cyl)", ladders = "ordered(cyl)"),
  case("mtcars", "mpg ~ I(-wt^2) + I(2^-wt) + I(hp %% 7) + I(hp %/% 50 * 2) + I(wt^0.5^2)"),
  case("mtcars", "mpg ~ I(!wt > 3 | hp > 200 & am == 1) + I(carb %in% c(1, 4)) + I(gear %in% 4:5)"),
  case("mtcars", "mpg ~ sin(pi * wt) + log1p(hp) + log(disp, base = 3) + pmin(qsec, 18, wt * 6) + round(drat, 1)"),
  case("mtcars", "mpg ~ cut(wt, c(0, 2.5, 3.44, Inf), right = FALSE) + cut(hp, 2)"),
  case("mtcars", "mpg ~ cut(wt, quantile(wt), include.lowest = TRUE)"),
  case("mtcars", "mpg ~ ifelse(hp > 150, \"big\", ifelse(hp > 100, \"mid\", \"low\")) + wt"),
  case("mtcars", "mpg^2 - hp ~ scale(wt, center = FALSE) + scale(qsec, scale = FALSE) + I((drat - mean(drat)) / sd(drat))"),
  case("mtcars", "mpg ~ ns(wt, df = 4) + bs(hp, df = 5)", new = list(wt = c(0.5, 3, 7), hp = c(20, 100, 400))),
  case("mtcars", "mpg ~ ns(wt, knots = c(2.5, 3.5), Boundary.knots = c(2, 5)) + bs(hp, degree = 1, knots = 120)",
       new = list(wt = c(0.5, 3, 7), hp = c(20, 100, 400))),
  case("mtcars", "mpg ~ 0 + ns(wt, 4, intercept = TRUE)"),
  case("mtcars", "mpg ~ ns(wt, 2) * factor(am)"),
  case("airquality", "Ozone ~ ns(Temp, 3) + scale(Solar.R) + cut(Wind, 3) + poly(Day, 2)", ladders = "poly(Day, 2)"),
  case("airquality", "Temp ~ I(Ozone > 50 & Wind < 10) + ifelse(is.na(Solar.R), 0, Solar.R)"),
  case("warpbreaks", "breaks ~ wool:tension"),
  case("warpbreaks", "breaks ~ 0 + wool:tension"),
  case("warpbreaks", "breaks ~ tension * wool", order = list("tension:wool", "wool", "tension")),
  case("iris", "Sepal.Length ~ Species * Petal.Width - 1"),
  case("esoph", "ncases ~ agegp + alcgp + tobgp", ordered = c("agegp", "alcgp", "tobgp"), ladders = c("agegp", "alcgp", "tobgp")),
  case("esoph", "ncases ~ alcgp * tobgp", ordered = c("alcgp", "tobgp"), ladders = c("alcgp", "tobgp"))
)
lines <- sapply(cases, jsonlite::toJSON, auto_unbox = TRUE, digits = 14, na = "null")
writeLines(c("[", paste(lines, collapse = ",\n"), "]"), "details.json")
