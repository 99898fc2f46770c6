"""Surrogates: accuracy beside baselines, speed, an inverse problem and uncertainty."""
