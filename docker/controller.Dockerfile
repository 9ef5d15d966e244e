# From the repository's root: docker build -f docker/controller.Dockerfile -t rulecache .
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
COPY --from=build /opt/rulecache /opt/rulecache
COPY docker/healthy.py /opt/rulecache/
RUN install -d -o 10001 -g 10001 /var/lib/rulecache
# The API listens beyond the container's loopback, so the controller does not start without a token.
ENV PATH=/opt/rulecache/bin:$PATH \
    RULECACHE_CONFIG=/etc/rulecache/rulecache.toml \
    RULECACHE_LISTEN=0.0.0.0:6653 \
    RULECACHE_HTTP=0.0.0.0:8653
USER 10001:10001
EXPOSE 6653 8653
HEALTHCHECK --start-period=2m CMD ["python", "/opt/rulecache/healthy.py"]
CMD ["rulecache", "run"]
