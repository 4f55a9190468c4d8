"""The methods of estimation. Each takes a series and returns a `Fit`.

Read `mle` first, because the others use its helpers. `disturbance` is its two-stage form for
multirate. `squares` fits the squared residuals, with the formulas of `arch_estimators`. `chains` is
what the two samplers share: `mcmc_garch`, and `mcmc_sv` with `sv_chain` and `sv_priors`.
`sv_matching` and `sv_simulated` are further ways to fit sv, and `sv_classical` is what they share.
`regimes` and `viterbi_training` serve only rsgarch, and `sequential` only tgarch.
"""
