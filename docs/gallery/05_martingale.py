"""
Martingale transport
====================

Given today's price x, the mean of the later price y must be x. Among such plans, the cheapest
and the dearest bound the price of an option that pays the absolute difference.
"""

import matplotlib.pyplot as plt
import numpy as np

import otmodel as om

x, y = np.linspace(-1, 1, 30), np.linspace(-2, 2, 60)
a, b, payoff = np.full(30, 1 / 30), np.full(60, 1 / 60), np.abs(x[:, None] - y)
market = om.Problem(a, b, payoff)
martingale = market.subject_to(market.variable @ y == a * x)
least, most = om.solve(martingale), om.solve(martingale.replace(cost=-payoff))

figure, axes = plt.subplots(1, 2, figsize=(9, 4.2), layout="constrained")
om.plot.plan(least, ax=axes[0]).set_title(f"Least price: {least.value:.4f}")
om.plot.plan(most, ax=axes[1]).set_title(f"Greatest price: {-most.value:.4f}")
plt.show()
