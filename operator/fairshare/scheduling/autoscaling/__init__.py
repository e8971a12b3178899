"""What an autoscaler is shown, so that it adds the nodes that waiting pods need, and no others."""
