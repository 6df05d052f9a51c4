"""Reconcile distributions of counts, by conditioning them on adding up."""
