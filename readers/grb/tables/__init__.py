"""Layouts that are too long to declare in Python."""
