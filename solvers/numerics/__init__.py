"""Linear algebra, linear maps, the shared Newton step, threads and memory."""
