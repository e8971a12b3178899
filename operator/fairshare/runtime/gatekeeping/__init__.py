"""Removes our scheduling gates from pods when there is no leader to do so."""
