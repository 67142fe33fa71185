"""From a dataset's parsed files to its stored, ranked and checked periods."""
