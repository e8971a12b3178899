"""The client of the API server, and the kinds of object that it reads. The operator and the commands share it."""
