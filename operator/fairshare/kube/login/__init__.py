"""Logs in to the API server as kubectl does."""
