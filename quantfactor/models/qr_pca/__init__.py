"""Chen, "Robust Estimation of Conditional Factor Models". See docs/qr_pca.md."""
