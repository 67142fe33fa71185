"""The three latent-factor estimators that Huang compares with: QFA, RTS and PCA. See docs/baselines.md."""
