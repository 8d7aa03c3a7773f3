"""Inequalities in two and three dimensions."""
