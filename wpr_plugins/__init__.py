"""Wireless-powered relay networks."""
