"""Weights, teams, and which namespaces belong to them."""
