"""Many keys together: their records lined up by time, and covariances, portfolios and an alarm."""
