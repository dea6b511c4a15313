"""Outflow advice in closed loop, on the Astlingen network in EPA SWMM."""
