def pytest_addoption(parser):
    parser.addoption("--cluster", choices=["vm", "kind"], default="vm", help="where tests/node runs")
    parser.addoption("--fit-cases", type=int, default=200, help="pods on which test_fit.py asks the real scheduler")
    parser.addoption("--fit-seed", type=int, default=0, help="the seed of its first cluster")
    parser.addoption("--odd-cases", type=int, default=240, help="objects that test_odd_objects.py sends the API server")
    parser.addoption("--odd-seed", type=int, default=0, help="the seed of its first object")


def pytest_configure(config):
    config.addinivalue_line("markers", "needs_minor(N): skip this e2e test on a cluster older than Kubernetes 1.N")
    config.addinivalue_line("markers", "slow: `make quick` skips this test, which is long or needs another program")
    config.addinivalue_line("markers", "needs_calm: this e2e test measures shares over time, so it runs last")


def pytest_collection_modifyitems(items):
    """By then the tests that `make test` runs beside the cluster have ended."""
    items.sort(key=lambda item: item.get_closest_marker("needs_calm") is not None)
