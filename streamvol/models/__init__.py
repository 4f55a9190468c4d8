"""The variance models. Importing this package loads none of them: `registry` does, on demand."""
