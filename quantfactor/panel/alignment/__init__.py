"""The steps that turn rows as a file dates them into what is known at the end of each period."""
