"""Plan -> ResourceQuotas. No I/O."""
