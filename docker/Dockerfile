# Build from the top of the checkout: docker build -f docker/Dockerfile -t driftwire .
FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml requirements.txt README.md ./
COPY agents agents
COPY detectors detectors
COPY pipeline pipeline
COPY schemas schemas
RUN python -m venv /opt/driftwire && /opt/driftwire/bin/pip install --no-cache-dir --constraint requirements.txt .

FROM python:3.12-slim
RUN useradd --uid 10001 --user-group --home-dir /var/lib/driftwire --create-home driftwire
COPY --from=build /opt/driftwire /opt/driftwire
# Kernels are compiled for the CPU that runs them, on first start, and kept beside the state.
ENV PATH=/opt/driftwire/bin:$PATH \
    DRIFTWIRE_DATA_DIR=/var/lib/driftwire/data \
    DRIFTWIRE_HTTP=0.0.0.0:8480 \
    DRIFTWIRE_LOG_FORMAT=json \
    NUMBA_CACHE_DIR=/var/lib/driftwire/kernels
USER 10001
WORKDIR /var/lib/driftwire
VOLUME /var/lib/driftwire
EXPOSE 8480
HEALTHCHECK --start-period=3m --interval=15s --timeout=5s \
    CMD ["python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8480/healthz')"]
ENTRYPOINT ["driftwire"]
CMD ["worker"]
