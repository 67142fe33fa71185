"""What a file's columns mean, judged by their names and their contents together."""
