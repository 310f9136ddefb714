# FILE: print Cox's ratio of the last state of `cause` with its robust 95% interval, and then the
# difference of the Kaplan-Meier risks at the time `horizon`, which is a column too.
suppressMessages(library(survival))
rows <- read.csv(commandArgs(trailingOnly = TRUE)[1])
fit <- coxph(Surv(time, event) ~ factor(cause), rows, cluster = cluster)
last <- length(coef(fit))
alive <- summary(survfit(Surv(time, event) ~ cause, rows), times = rows$horizon[1])$surv
cat(exp(c(coef(fit)[last], confint(fit)[last, ])), alive[1] - alive[last + 1])
