"""What the live page costs, and its picture: ``python -m benchmarks.web``."""
