"""Differentiable reduced-order models of travelling waves."""
