"""The shared reader of tabular files: containers, encodings, headers, dates and numbers. It knows no format."""
