"""One reader for each binary format. Each returns a `Stored`, and leaves it to `reading` to name the file in errors."""
