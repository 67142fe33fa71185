"""The keys that say which work is out of date, and the chunks that it is cut into."""
