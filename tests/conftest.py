def pytest_addoption(parser):
    parser.addoption("--cluster", choices=["local", "kind"], default="local", help="where the e2e tests run")


def pytest_configure(config):
    config.addinivalue_line("markers", "needs_minor(N): skip this e2e test on a cluster older than Kubernetes 1.N")
