"""What answers the scheduler, the API server and browsers."""
