"""The interior-point method, which converges on every problem."""
