"""Latent risk factors from series of mixed frequencies (Yao, 2020, section 2.2)."""
