"""The estimators that the settings can name: `full`, and the paper's j0 to j3."""
