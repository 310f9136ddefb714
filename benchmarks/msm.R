# Fit one of msm's models. Write the data as CSV, and print the seconds, -2 log L, then the rates,
# their lower and upper ends and the error probabilities, each as a matrix by rows.
suppressMessages(library(msm))
arguments <- commandArgs(trailingOnly = TRUE)
moves <- function(n, ...) replace(matrix(0, n, n), rbind(...), 0.1)
onward <- moves(4, c(1, 2), c(2, 3), c(3, 4))
dying <- onward + moves(4, c(1, 4), c(2, 4))
both_ways <- dying + moves(4, c(2, 1), c(3, 2))
errors <- moves(4, c(1, 2), c(2, 1), c(2, 3), c(3, 2))
visits_of <- function(data, subject, time) {
  data.frame(trajectory = data[[subject]], time = data[[time]], state = data$state)
}
hearts <- visits_of(cav, "PTNUM", "years")
blurred <- hearts
blurred$state[hearts$state %in% 2:3 & seq_along(hearts$state) %% 3 == 0] <- 99
censoring <- list(censor = 99, censor.states = 2:3)
case <- switch(arguments[1],
  psor = list(visits_of(psor, "ptnum", "months"), qmatrix = onward),
  aneur = list(visits_of(aneur, "ptnum", "age"), qmatrix = onward + t(onward)),
  cav = list(hearts, qmatrix = both_ways, deathexact = 4),
  cav_errors = list(hearts, qmatrix = dying, deathexact = 4, ematrix = errors),
  cav_censored = c(list(blurred, qmatrix = both_ways, deathexact = 4), censoring)
)
visits <- case[[1]]
write.csv(visits, arguments[2], row.names = FALSE)
# Without fnscale the optimiser overflows on some models.
control <- list(fnscale = nrow(visits), reltol = 1e-10, maxit = 1000)
fit <- function() {
  do.call(msm, c(list(state ~ time, quote(trajectory), data = visits, control = control), case[-1]))
}
seconds <- min(replicate(3, system.time(model <<- fit())[["elapsed"]]))
rates <- qmatrix.msm(model)
wrong <- if (is.null(case$ematrix)) diag(4) else ematrix.msm(model, ci = "none")
cat(format(c(seconds, model$minus2loglik, t(rates$estimates), t(rates$L), t(rates$U), t(wrong)), digits = 10))
