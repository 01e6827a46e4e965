"""The default solver. docs/architecture.md says why it converges."""
