"""Plots of slots, runs and the paper's studies."""
