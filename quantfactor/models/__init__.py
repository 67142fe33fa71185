"""Factor models, with a package for each paper. `sieve` and `latent` hold what several of them share."""
