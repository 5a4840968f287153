"""A membrane stretched over a hemisphere. Draws obstacle.png."""

import matplotlib.pyplot as plt

import fastinexp as fx

problem = fx.gallery.obstacle(255)
result = fx.solve_lcp(problem.M, problem.q)
assert result.success, result.message
gap, force = (field.reshape(problem.height.shape) for field in (result.x, result.F))
print(f"{result.x.size} unknowns, {result.nit} steps, {(gap == 0).mean():.1%} of the membrane in contact")

figure, (section, plan) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained", width_ratios=(1.3, 1))
middle = len(gap) // 2
section.fill_between(problem.grid, problem.height[middle].clip(0), color="0.8", label="obstacle")
section.plot(problem.grid, problem.height[middle] + gap[middle], label="membrane")
section.set(title="Section through the centre", xlabel="x", ylabel="height")
section.legend(loc="upper right")
figure.colorbar(plan.pcolormesh(problem.grid, problem.grid, force, cmap="Blues"))
plan.set(title="Contact force", xlabel="x", ylabel="y", aspect="equal", xlim=(-1, 1), ylim=(-1, 1))
figure.savefig("obstacle.png", dpi=90)
