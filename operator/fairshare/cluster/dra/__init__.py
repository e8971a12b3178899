"""Devices by claim (DRA): slices, classes and claims -> ordinary records of nodes and pods."""
