# Print the seconds that glmnet's paths take for the first few variables of a 0/1 trajectory.
suppressMessages(library(glmnet))
arguments <- commandArgs(trailingOnly = TRUE)
data <- as.matrix(read.csv(arguments[1]))
states <- data[, -(1:2)] * 1.0
before <- states[-nrow(states), ]
exposure <- diff(data[, "time"])

path_seconds <- function(node, state) {
  rows <- before[, node] == state
  x <- before[rows, -node]
  y <- abs(diff(states[, node]))[rows]
  offset <- log(exposure[rows])
  start <- Sys.time()
  suppressWarnings(glmnet(x, y, family = "poisson", offset = offset, standardize = FALSE, dfmax = 10))
  as.numeric(Sys.time() - start, units = "secs")
}

nodes <- seq_len(as.integer(arguments[2]))
cat(min(replicate(3, sum(sapply(nodes, path_seconds, 0), sapply(nodes, path_seconds, 1)))))
