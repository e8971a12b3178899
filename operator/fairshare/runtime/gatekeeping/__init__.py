"""Lifts our scheduling gates when no leader will."""
