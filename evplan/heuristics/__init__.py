"""Metaheuristics on DEAP: one algorithm a file, each blind to the problem."""
