# From the root of the checkout:  docker build -f docker/Dockerfile -t inflowcast .
FROM python:3.11-slim-bookworm AS build
ARG EXTRAS=all
COPY . /src
RUN python -m venv /opt/inflowcast \
 && /opt/inflowcast/bin/pip install --no-cache-dir "/src[${EXTRAS}]"

FROM python:3.11-slim-bookworm
# LightGBM's wheel links to the system's OpenMP runtime.
RUN apt-get update \
 && apt-get install -y --no-install-recommends libgomp1 \
 && rm -rf /var/lib/apt/lists/* \
 && useradd --uid 10001 --home-dir /var/lib/inflowcast --no-create-home inflowcast \
 && install -d -o inflowcast -g inflowcast /var/lib/inflowcast
COPY --from=build /opt/inflowcast /opt/inflowcast
COPY docker/healthcheck.py /opt/inflowcast/healthcheck.py

# The install is read-only, so numba needs another place for what it compiles.
ENV PATH=/opt/inflowcast/bin:$PATH \
    INFLOWCAST_CONFIG=/etc/inflowcast/inflowcast.toml \
    NUMBA_CACHE_DIR=/var/lib/inflowcast/.numba
USER 10001
WORKDIR /var/lib/inflowcast
VOLUME /var/lib/inflowcast
EXPOSE 8000
HEALTHCHECK --interval=30s --timeout=10s --start-period=3m \
    CMD ["python", "/opt/inflowcast/healthcheck.py"]
ENTRYPOINT ["inflowcast"]
CMD ["serve", "--host", "0.0.0.0"]
