"""Which running pods give way, to whom, and why."""
