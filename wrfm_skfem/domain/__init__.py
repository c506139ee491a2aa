"""Selectors, quadrature, partitions and point location on a scikit-fem mesh."""
