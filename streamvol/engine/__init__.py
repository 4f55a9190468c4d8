"""Ticks of many keys in, records out: sampling, the bank of models, risk and saved state."""
