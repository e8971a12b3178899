"""Plan + seats -> status and explanations. No I/O."""
