"""One day of the GJR recursion, for kernels that follow one series."""

from volcast.core.base.compiled import kernel


@kernel
def gjr_step(omega: float, alpha: float, gamma: float, beta: float, shock: float, variance: float) -> float:
    """``h[t+1] = omega + (alpha + gamma 1{e[t] < 0}) e[t]^2 + beta h[t]``."""
    return omega + (alpha + gamma * (shock < 0)) * (shock * shock) + beta * variance
