"""Revenue against the IC metric, in the paper's two-stage model."""
