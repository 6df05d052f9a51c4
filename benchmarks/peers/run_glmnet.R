# Time glmnet on the problems in a folder. Usage: run_glmnet.R ALPHA FOLDER TOLERANCE.
# compare_peers.py defines the folder's files.
suppressMessages(library(glmnet))
arguments <- commandArgs(trailingOnly = TRUE)
folder <- arguments[2]
read_matrix <- function(name) as.matrix(read.table(file.path(folder, name)))
lams <- read_matrix("lams.txt")[, 1]
problems <- lapply(seq_along(list.files(folder, "^X")) - 1, function(i) {
  list(X = read_matrix(sprintf("X%d.txt", i)), Y = read_matrix(sprintf("Y%d.txt", i)))
})
writeLines(format(packageVersion("glmnet")))
flush(stdout())

# At the default maxit, glmnet gives up part of the way along the lasso paths.
used <- system.time(for (problem in problems) {
  fit <- glmnet(problem$X, problem$Y, family = "mgaussian", alpha = as.numeric(arguments[1]), lambda = lams,
                standardize = FALSE, intercept = FALSE, thresh = as.numeric(arguments[3]), maxit = 1e9)
})
writeLines(format(used[["user.self"]] + used[["sys.self"]]))
by_response <- simplify2array(lapply(fit$beta, as.matrix))
writeBin(as.vector(aperm(by_response, c(3, 1, 2))), file.path(folder, "coefficients.bin"))
