"""Describe regions, rules and cost for people."""
