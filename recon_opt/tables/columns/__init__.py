"""What each column of a table holds: keys, periods, values or their uncertainty."""
