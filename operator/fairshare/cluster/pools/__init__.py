"""From a snapshot to pools of like nodes, and the demand for them."""
