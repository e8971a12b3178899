"""Fairness and utilization under churn on the local cluster, beside the stock scheduler."""

from benchmarks.figures import Figure, report
from benchmarks.flags import STOCK_BESIDE, parser_with_runs, positive
from benchmarks.live import in_turn, wait_until_swept
from tests.localcluster.churn import SHARES, average_cpus_under_churn
from tests.localcluster.cluster import temporary_cluster
from tests.localcluster.world import World


def measure(cluster, seconds, runs):
    for run in range(runs):
        cpus = {}
        for name in in_turn(("stock", "fair"), run):
            wait_until_swept(cluster)
            cpus[name] = average_cpus_under_churn(World(cluster), name, seconds, managed=name == "fair")
        fair, stock = sum(cpus["fair"].values()), sum(cpus["stock"].values())
        note = f"fairshare {cpus['fair']}, stock {cpus['stock']}"
        yield Figure(
            f"busy with {seconds:g} s pods", fair, "CPUs", stock, "stock", least=0.98, relative=True, note=note
        )


def main():
    parser = parser_with_runs(__doc__, prog="python -m benchmarks.churn")
    parser.add_argument("seconds", type=positive(float), nargs="*", metavar="MEAN_POD_SECONDS", help="default 4 15")
    options = parser.parse_args()
    print(f"shares: {SHARES}")
    with temporary_cluster(STOCK_BESIDE, *options.helm) as cluster:
        for seconds in options.seconds or (4, 15):
            report(measure(cluster, seconds, options.runs))


if __name__ == "__main__":
    main()
