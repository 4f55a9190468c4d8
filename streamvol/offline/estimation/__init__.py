"""Estimation of a model's parameters from a whole series.

Start with `fitting`, which checks the request and picks one of the `methods`, and `result`, which
is what they return. Most methods rest on `likelihood`. That joins the mean (`regression`) to the
model's parameters (its `blocks`), and runs the recursion through `kernels`. `optimise` finds its
maximum. `warm_start` turns a saved fit into the options of a stream.
"""
