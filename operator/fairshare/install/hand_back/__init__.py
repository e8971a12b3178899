"""Undoes what fairshare left in namespaces, when its scheduler or all of it goes away."""
