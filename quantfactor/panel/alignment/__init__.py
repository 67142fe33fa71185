"""The steps that turn the rows of a file into what is known at the end of each period."""
