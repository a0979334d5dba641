"""The Gaussian field with the correlation exp(−γ): its draws and its joint chances."""
