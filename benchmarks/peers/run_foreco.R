# Time FoReco's ctrec on the CSV files in a folder. Arguments: the folder, comb, nn or "free", and the repeats.
suppressMessages(library(FoReco))
arguments <- commandArgs(trailingOnly = TRUE)
path <- function(name) file.path(arguments[1], paste0(name, ".csv"))
matrix_of <- function(name) unname(as.matrix(read.csv(path(name), header = FALSE)))
base <- matrix_of("base")
residuals <- matrix_of("residuals")
aggregates <- matrix_of("aggregates")
nn <- if (arguments[3] == "free") NULL else arguments[3]
reconcile <- function() ctrec(base, aggregates, agg_order = 12, comb = arguments[2], res = residuals, nn = nn)

result <- reconcile()  # also loads the methods that it dispatches to
seconds <- replicate(as.integer(arguments[4]), sum(system.time(reconcile())[1:2]))
write.table(format(as.matrix(unclass(result)), digits = 17), path("result"), sep = ",", quote = FALSE,
            row.names = FALSE, col.names = FALSE)
cat(median(seconds))
