"""Read periods as people write them, and write new ones in the same way."""
