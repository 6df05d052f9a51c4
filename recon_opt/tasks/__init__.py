"""Long jobs as independent tasks, which can run on a cluster and resume from a folder."""
