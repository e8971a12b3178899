"""How long a FairShare object misleads its reader."""

from fairshare.reports.statuses.fair_share_status import TOLERANCE


def longest_stale(truths, writes, end):
    """The most seconds from a material change of one amount to a write that shows it, or to the end.

    `truths` and `writes` are pairs of a time and that amount, earliest first. It starts at 0, and only grows.
    """
    longest = shown = 0
    for until, written in (*writes, (end, None)):
        since = next((at for at, amount in truths if amount - shown > TOLERANCE * amount), until)
        longest, shown = max(longest, until - since), written
    return longest
