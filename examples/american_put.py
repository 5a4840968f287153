"""An American put, stepped back from expiry with one complementarity problem a step. Draws american_put.png."""

import matplotlib.pyplot as plt
import numpy as np

import fastinexp as fx

put = fx.gallery.american_put(points=2000, steps=500)
M, values, boundary = fx.prepare(put.M), put.payoff, []
for _ in range(put.steps):
    result = fx.solve_lcp(M, -(put.B @ values), lb=put.payoff, x0=values)
    assert result.success, result.message
    values = result.x
    boundary.append(put.prices[(values == put.payoff) & (put.payoff > 0)].max())
print(f"At a share price of 100 the put is worth {np.interp(100, put.prices, values):.4f}")

figure, (today, exercise) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
today.plot(put.prices, put.payoff, "--", color="0.5", label="payoff")
today.plot(put.prices, values, label="value")
today.set(title="A year before expiry", xlabel="share price", xlim=(60, 150), ylim=(-1, 40))
today.legend()
exercise.plot(np.arange(1, put.steps + 1) / put.steps, boundary)
exercise.set(title="Exercise below this price", xlabel="years to expiry", ylabel="share price")
figure.savefig("american_put.png", dpi=90)
