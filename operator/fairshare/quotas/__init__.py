"""Turns a plan into ResourceQuotas. It does no I/O."""
