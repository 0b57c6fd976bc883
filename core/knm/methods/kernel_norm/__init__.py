"""The kernel norm of Jorry et al. (2026), its kernels and its control chart."""
