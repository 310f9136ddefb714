# "trial FILE": print Andersen and Gill's ratio of the treatment, and its robust 95% interval.
# "cav FILE": write msm's heart transplants as CSV.
# "pci FILE BANDS": fit them with a rate for each band, and print the ratios of ischaemic disease,
#   then the five-year chances of each state from the first, with the given rates and with the best.
suppressMessages({library(survival); library(msm)})
arguments <- commandArgs(trailingOnly = TRUE)
if (arguments[1] == "trial") {
  fit <- coxph(Surv(start, stop, status) ~ treat, read.csv(arguments[2]), cluster = id)
  cat(exp(c(coef(fit), confint(fit))))
}
if (arguments[1] == "cav") {
  visits <- data.frame(trajectory = cav$PTNUM, time = cav$years, state = cav$state)
  write.csv(cbind(visits, ischaemic = 1 * (cav$pdiag %in% "IHD")), arguments[2], row.names = FALSE)
}
if (arguments[1] == "pci") {
  visits <- read.csv(arguments[2])
  bands <- read.csv(arguments[3])  # by start, and then by transition
  edges <- unique(bands$start)[-1]
  first <- bands[bands$start == 0, ]
  rates <- replace(matrix(0, 4, 4), cbind(first$from_state, first$to_state), first$rate)
  effects <- lapply(edges, function(edge) log(bands$rate[bands$start == edge] / first$rate))
  names(effects) <- paste0("timeperiod", levels(cut(0, c(edges, Inf), right = FALSE)))
  effects$ischaemic <- log(first$ratio)
  fit <- function(...) {
    msm(state ~ time, trajectory, data = visits, qmatrix = rates, deathexact = 4, pci = edges,
        covariates = ~ischaemic, covinits = effects, center = FALSE, hessian = FALSE, ...)
  }
  risks <- function(model) pmatrix.msm(model, t = 5, covariates = list(ischaemic = 0))[1, ]
  given <- fit(fixedpars = TRUE)
  best <- fit(control = list(fnscale = nrow(visits), maxit = 2000))
  ratios <- exp(best$Qmatrices$ischaemic)[cbind(first$from_state, first$to_state)]
  cat(format(c(ratios, risks(given), risks(best), given$minus2loglik), digits = 10))
}
