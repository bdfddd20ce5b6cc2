FROM python:3.13-slim

ENV PIP_DISABLE_PIP_VERSION_CHECK=1 \
    PYTHONUNBUFFERED=1 \
    TRANCHERY_DATA_DIR=/home/tranchery/data \
    TRANCHERY_HOST=0.0.0.0

# The server that `tranchery serve` embeds when it has no Redis URL. Debian drops a version once it has a newer one.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends redis-server \
    && rm -rf /var/lib/apt/lists/*

WORKDIR /src
COPY requirements.txt ./
RUN pip install --no-cache-dir --requirement requirements.txt
COPY . ./
RUN pip install --no-cache-dir --no-deps . \
    && useradd --uid 10001 --create-home tranchery

USER 10001
WORKDIR /home/tranchery
# A container on another kind of processor compiles again when it starts.
RUN mkdir data && tranchery compile

EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=10s --start-period=5m CMD ["tranchery", "health"]
CMD ["tranchery", "serve"]
