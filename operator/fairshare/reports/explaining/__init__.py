"""What `fairshare explain` says of one pod."""
