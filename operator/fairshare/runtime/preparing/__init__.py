"""What the chart's Jobs put into the cluster, because Helm cannot."""
