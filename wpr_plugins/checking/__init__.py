"""Checks on any design, whoever made it: its rate, its constraints, and how often it interferes."""
