"""Front ends: each hands the Newton loop a residual and a Jacobian element."""
