"""The summands of the objective: regularizers and marginal terms."""
