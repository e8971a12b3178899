"""Plan + decision -> status and explanations. No I/O."""
