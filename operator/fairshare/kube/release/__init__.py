"""Reads the objects that the chart installs."""
