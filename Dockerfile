# Any image with glibc, libstdc++, a shell, and Python 3.11 or later with venv.
ARG BASE=python:3.12-slim

FROM $BASE AS build
WORKDIR /source
# pip stays in an environment of its own, out of the image.
RUN python3 -m venv /opt/pip && python3 -m venv --without-pip /opt/fairshare
ENV INSTALL="/opt/pip/bin/pip --python /opt/fairshare/bin/python install --no-cache-dir --no-compile"
COPY requirements/image.txt .
RUN $INSTALL --require-hashes --only-binary :all: --requirement image.txt
# Never imported: the libraries' own tests, most of SciPy's subjects, copies of extensions that CEL's core has too,
# and the Kubernetes client's generated calls. We use only its logins.
RUN cd /opt/fairshare/lib/python3*/site-packages \
    && rm -r kubernetes/aio kubernetes/client/api cel_expr_python/ext \
        scipy/integrate scipy/interpolate scipy/io scipy/ndimage scipy/signal scipy/stats \
    && find . -type d -name tests -prune -exec rm -r {} +
COPY pyproject.toml README.md LICENSE ./
COPY operator operator
RUN $INSTALL --no-deps .

FROM $BASE
LABEL org.opencontainers.image.title=fairshare org.opencontainers.image.licenses=Apache-2.0
COPY --from=build /opt/fairshare /opt/fairshare
ENV PATH=/opt/fairshare/bin:$PATH PYTHONUNBUFFERED=1
# On a read-only file system Python would compile at every start. Importing leaves bytecode for just what is used,
# in the standard library too, which slim images ship without it.
RUN python -c "import pkgutil; from fairshare import cli, runtime; \
    [__import__(m.name) for p in (cli, runtime) for m in pkgutil.walk_packages(p.__path__, p.__name__ + '.')]"
# Any other uid works too.
USER 65532:65532
ENTRYPOINT ["fairshare"]
CMD ["--help"]
