"""Dynamic Resource Allocation (DRA).

It folds ResourceSlices, DeviceClasses and ResourceClaims into the ordinary records of nodes and pods.
"""
