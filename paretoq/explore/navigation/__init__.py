"""Choosing a solution from a front with a slider per objective.

After Monz, Küfer, Bortfeld and Thieke, "Pareto navigation: algorithmic foundation of interactive
multi-criteria IMRT planning".
"""
