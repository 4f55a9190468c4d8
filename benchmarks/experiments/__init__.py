"""The tables of docs/experiments.md and docs/fit.md, and the picture of the report."""
