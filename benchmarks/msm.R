# Print the seconds and -2 log L of msm's fit to visits with the 0/1 columns hepato and spiders.
suppressMessages(library(msm))
arguments <- commandArgs(trailingOnly = TRUE)
visits <- read.csv(arguments[1])
if (arguments[2] == "1") {
  visits$state <- 1 + visits$hepato
  moves <- rbind(c(0, 1), c(1, 0))
} else {
  visits$state <- 1 + 2 * visits$hepato + visits$spiders
  moves <- rbind(c(0, 1, 1, 0), c(1, 0, 0, 1), c(1, 0, 0, 1), c(0, 1, 1, 0))
}
# Without fnscale the optimiser overflows on the four-state model.
fit <- function() {
  msm(state ~ time, trajectory, data = visits, qmatrix = moves, gen.inits = TRUE, control = list(fnscale = 2000))
}
cat(min(replicate(5, system.time(fit())[["elapsed"]])), format(fit()$minus2loglik, digits = 10))
