# The paper's base forecasts of tourism: ets() or auto.arima() with their defaults, on 144 windows of 120 months.
#
#     Rscript examples/tourism_base_forecasts.R ets r-ets
#     Rscript examples/tourism_base_forecasts.R arima r-arima every=11 cores=2
#
# It needs the package forecast; the paper's figures are from version 8.20. Each origin becomes a CSV file in the
# folder, with 120 fitted values and then 12 forecasts of every series. A run that is stopped goes on where it was.
# examples/tourism_pack.py makes one file of them.
#
#     every=N     only every Nth origin, from the first
#     cores=N     fit this many series at once (default all cores, or one on Windows)
#     csv=FILE    a copy of the authors' TRA-final.csv, which is otherwise downloaded

SOURCE <- paste0(
  "https://raw.githubusercontent.com/ShanikaLW/icomb-paper/",
  "e8b8cd2d0a055e6675a07d09d39727c5d2e54a9a/data/TRA-final.csv"
)
SOURCE_MD5 <- "169a1e47f0a71fca54baa62bc2c5a5f6"
WINDOW <- 120
HORIZON <- 12

fail <- function(...) stop(..., call. = FALSE)

# Write under another name first, so that a file with this name is always whole.
write_whole <- function(path, write) {
  draft <- paste0(path, ".", Sys.getpid(), ".partial")
  on.exit(unlink(draft))
  write(draft)
  if (!file.rename(draft, path)) fail("Cannot write ", path, ".")
}

read_options <- function(words) {
  if (length(words) < 2 || !words[1] %in% c("ets", "arima")) fail("Give ets or arima, and then a folder.")
  cores <- if (.Platform$OS.type == "windows") 1 else parallel::detectCores()
  options <- list(every = "1", cores = cores, csv = NA)
  for (word in words[-(1:2)]) {
    name <- sub("=.*", "", word)
    if (!name %in% names(options)) fail("Unknown option ", word, ". Use every=N, cores=N or csv=FILE.")
    options[[name]] <- sub("^[^=]*=", "", word)
  }
  for (name in c("every", "cores")) {
    if (!grepl("^[1-9][0-9]*$", options[[name]])) fail(name, " must be a whole number from 1.")
    options[[name]] <- as.integer(options[[name]])
  }
  c(options, model = words[1], folder = words[2])
}

source_file <- function(options) {
  path <- options$csv
  if (is.na(path)) {
    path <- file.path(options$folder, "TRA-final.csv")
    if (!file.exists(path)) write_whole(path, function(draft) download.file(SOURCE, draft, mode = "wb"))
  }
  if (!file.exists(path)) fail(path, " does not exist.")
  if (tools::md5sum(path) != SOURCE_MD5) fail(path, " is not the authors' file. Get it again from ", SOURCE)
  path
}

# Months by series. A column's name in the file is a letter each for state, zone and region, then the purpose.
read_series <- function(path) {
  table <- read.csv(path)
  parts <- as.matrix(table[grepl("^[A-Z]{6}$", names(table))])
  codes <- unlist(lapply(0:3, function(letters) sort(unique(substr(colnames(parts), 1, letters)))))
  series <- sapply(codes, function(code) rowSums(parts[, startsWith(colnames(parts), code), drop = FALSE]))
  colnames(series) <- c("Total", codes[-1])
  series
}

fitted_and_forecasts <- function(values, model) {
  y <- ts(values, frequency = 12)
  fit <- if (model == "ets") forecast::ets(y) else forecast::auto.arima(y)
  c(fitted(fit), forecast::forecast(fit, h = HORIZON)$mean)
}

forecast_origin <- function(past, options) {
  fit_column <- function(j) fitted_and_forecasts(past[, j], options$model)
  columns <- parallel::mclapply(seq_len(ncol(past)), fit_column, mc.cores = options$cores)
  failed <- which(!vapply(columns, is.numeric, TRUE))
  if (length(failed)) fail("The model failed on ", colnames(past)[failed[1]], ": ", columns[[failed[1]]])
  structure(do.call(cbind, columns), dimnames = list(NULL, colnames(past)))
}

main <- function(words) {
  options <- read_options(words)
  if (!suppressMessages(requireNamespace("forecast"))) fail('Install the package: install.packages("forecast")')
  dir.create(options$folder, showWarnings = FALSE, recursive = TRUE)
  series <- read_series(source_file(options))
  for (origin in seq(1, nrow(series) - WINDOW, by = options$every)) {
    path <- file.path(options$folder, sprintf("%s-%03d.csv", options$model, origin))
    if (file.exists(path)) next
    values <- forecast_origin(series[origin - 1 + seq_len(WINDOW), ], options)
    write_whole(path, function(draft) write.csv(values, draft, row.names = FALSE))
    message("Wrote ", path)
  }
}

if (sys.nframe() == 0) main(commandArgs(trailingOnly = TRUE))
