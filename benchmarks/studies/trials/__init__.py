"""The study behind docs/planning.md: the power of simulated trials against their plans."""
