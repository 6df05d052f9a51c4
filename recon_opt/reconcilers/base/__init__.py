"""What the methods are built from: the base classes, and a history arranged as a regression."""
