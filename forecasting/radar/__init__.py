"""Radar maths. Images are rain in mm/h, north row first, with NaN where nothing was observed.

Positions are in pixels: pixel (row, column) spans x from column to column + 1, and y likewise.
"""
