"""Five competing firms under a cap on each one's output. Draws market.png.

A firm at the cap would gain by making more. What it would gain, −F, is the price that it would pay for a permit.
"""

import matplotlib.pyplot as plt
import numpy as np

import fastinexp as fx

market = fx.gallery.market()
caps, x, outputs, permits = np.linspace(48, 30, 73), market.x0, [], []
for cap in caps:
    result = fx.solve_mcp(market.fun, x, ub=cap)
    assert result.success, result.message
    x = result.x
    outputs.append(x)
    permits.append(-result.F)
print(f"The cap raises the price from {market.price(outputs[0].sum()):.2f} to {market.price(x.sum()):.2f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
left.plot(caps, outputs, label=[f"firm {k}" for k in range(1, 6)])
left.set(title="Output", xlabel="cap")
left.legend()
right.plot(caps, permits)
right.set(title="Value of a permit", xlabel="cap")
figure.savefig("market.png", dpi=90)
