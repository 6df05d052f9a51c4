"""Files and data frames in and out: the only place that parses."""
