"""A dataset's files: finding, downloading and parsing them, and choosing among vintages."""
