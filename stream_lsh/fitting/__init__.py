"""Learning from a sample: what `fit` puts in a model, and what `tune` measures."""
