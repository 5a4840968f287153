"""The pH of acetic acid in water, where the unknown concentrations lie ten orders of magnitude apart.

The equations also have roots with negative concentrations. The constraint rules those out, and the default
tolerance gives every concentration its full digits, however small it is.
"""

import numpy as np

import fastinexp as fx

WATER_CONSTANT = 1e-14
ACID_CONSTANT = 1.8e-5


def equilibrium(concentrations: np.ndarray, total_acid: float) -> list[float]:
    hydrogen, hydroxide, acetate, acid = concentrations
    return [
        hydrogen * hydroxide - WATER_CONSTANT,
        hydrogen * acetate - ACID_CONSTANT * acid,
        acid + acetate - total_acid,  # Mass balance.
        hydrogen - acetate - hydroxide,  # Charge balance.
    ]


concentrations = np.ones(4)
print("acid (mol/l)    pH   [OH-] (mol/l)   steps")
for total_acid in 10.0 ** -np.arange(1, 10):
    # Each solve starts from the one before.
    result = fx.solve(equilibrium, concentrations, args=(total_acid,), constraint=fx.Box(lb=0))
    if not result.success:
        raise SystemExit(result.message)
    concentrations = result.x
    print(f"{total_acid:12.0e} {-np.log10(concentrations[0]):5.2f} {concentrations[1]:15.6e} {result.nit:7}")
