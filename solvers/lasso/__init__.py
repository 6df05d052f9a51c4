"""The group lasso, the elastic net and ERM's entrywise lasso."""
