"""Lists and watches objects, and feeds them into `ClusterState`."""
