"""Grades, and the findings that put a tract in doubt."""
