"""One workload under the stock scheduler, fairshare and Kueue."""
