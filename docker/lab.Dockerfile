# From the repository's root: docker build -f docker/lab.Dockerfile -t rulecache-lab .
FROM python:3.11-slim-bookworm AS build
WORKDIR /src
COPY docker/packages.sh docker/
RUN apt-get update && docker/packages.sh build && rm -rf /var/lib/apt/lists/* \
    && pip install --no-cache-dir uv==0.13.15
COPY pyproject.toml uv.lock README.md LICENSE ./
COPY build-support build-support
COPY controller controller
COPY docker/install.sh docker/
RUN docker/install.sh os-ken /opt/rulecache --compile-bytecode

FROM python:3.11-slim-bookworm
COPY docker/packages.sh /usr/local/sbin/
RUN apt-get update && packages.sh lab && rm -rf /var/lib/apt/lists/*
COPY --from=build /opt/rulecache /opt/rulecache
ENV PATH=/opt/rulecache/bin:$PATH
# It runs as root, because the lab makes network namespaces.
CMD ["rulecache", "demo"]
