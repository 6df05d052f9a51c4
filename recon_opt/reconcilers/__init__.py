"""One family of methods a file: parameters, then a problem, then a coherent map."""
