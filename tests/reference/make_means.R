# Writes means.json. Run it in this folder, with marginaleffects, lme4, sandwich, numDeriv and performance.
suppressMessages({library(marginaleffects); library(lme4); library(sandwich)})
options(marginaleffects_safe = FALSE, marginaleffects_numDeriv = list(method = "Richardson"))
exact <- glm.control(epsilon = 1e-14, maxit = 100)
birthwt <- MASS::birthwt
models <- list(
  linear = lm(mpg ~ factor(cyl) * wt + poly(hp, 2) + log(disp) + am, mtcars),
  weighted = lm(mpg ~ factor(cyl) * wt + am, mtcars, weights = carb),
  logistic = glm(low ~ factor(race) + smoke * age + log(lwt), binomial, birthwt, control = exact),
  poisson = glm(breaks ~ wool * tension, poisson, warpbreaks, control = exact),
  mixed = lmer(weight ~ factor(Diet) * Time + (Time | Chick), ChickWeight,
               control = lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-12))),
  glmm = glmer(cbind(incidence, size - incidence) ~ period + (1 | herd), cbpp, binomial)
)
out <- list()
keep <- function(name, table) out[[name]] <<- as.list(table[c("estimate", "std.error")])

m <- models$linear
keep("linear means", avg_predictions(m, variables = "cyl"))
keep("linear quartiles", avg_predictions(m, variables = list(hp = quantile(mtcars$hp, 1:3 / 4))))
keep("linear pairs", avg_comparisons(m, variables = list(cyl = "pairwise")))
keep("linear slope by", avg_slopes(m, variables = "wt", by = "am"))
keep("linear slope of a log", avg_slopes(m, variables = "disp"))
keep("linear slope at", avg_slopes(m, variables = "hp", newdata = transform(mtcars, hp = 100)))
keep("linear HC3", avg_comparisons(m, variables = "cyl", vcov = vcovHC(m, "HC3")))
keep("linear cluster", avg_slopes(m, variables = "wt", vcov = vcovCL(m, mtcars$carb)))
keep("weighted", avg_comparisons(models$weighted, variables = "cyl", wts = mtcars$carb))
m <- models$logistic
keep("logistic means", avg_predictions(m, variables = "race"))
keep("logistic contrast by", avg_comparisons(m, variables = "smoke", by = "race"))
keep("logistic ratio", avg_comparisons(m, variables = "smoke", comparison = "ratioavg"))
keep("logistic link", avg_comparisons(m, variables = "smoke", type = "link"))
keep("logistic slope", avg_slopes(m, variables = "lwt"))
keep("logistic HC1", avg_slopes(m, variables = "age", vcov = vcovHC(m, "HC1")))
m <- models$poisson
keep("poisson contrast", avg_comparisons(m, variables = "wool", by = "tension"))
keep("poisson cluster", avg_predictions(m, variables = "wool", vcov = vcovCL(m, rep(1:9, 6))))
m <- models$mixed
keep("mixed means", avg_predictions(m, variables = "Diet"))
keep("mixed contrast", avg_comparisons(m, variables = "Diet"))
keep("mixed slope", avg_slopes(m, variables = "Time"))
m <- models$glmm
expected <- as.matrix(vcov(m, use.hessian = FALSE))
keep("glmm", avg_comparisons(m, variables = "period", wts = cbpp$size, vcov = expected))

out$predict <- predict(models$linear, mtcars[1:3, ], interval = "prediction", level = 0.9)
out$response <- predict(models$logistic, birthwt[1:3, ], se.fit = TRUE)[1:2]
out$known <- unname(predict(models$mixed)[c(1, 300, 578)])
out$average <- unname(predict(models$mixed, re.form = NA)[c(1, 300, 578)])
out$sandwich <- unname(vcovHC(models$linear, "HC3"))
shares <- function(m) {
  r2 <- performance::r2_nakagawa(m)
  unname(c(performance::icc(m)$ICC_adjusted, r2$R2_marginal, r2$R2_conditional))
}
out$shares <- list(
  sleep = shares(lmer(Reaction ~ Days + (Days | Subject), sleepstudy)),
  answers = shares(glmer(r2 ~ btype + (1 | id), VerbAgg, binomial))
)
writeLines(jsonlite::toJSON(out, digits = 10, pretty = TRUE), "means.json")
