# One image for every knm command. docs/deployment.md says what has been tested.

FROM python:3.11-bookworm AS build
WORKDIR /src
COPY . .
RUN python -m venv /opt/knm \
    && /opt/knm/bin/pip install --no-cache-dir --constraint requirements.lock ".[apprise,postgres,registry]"

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --create-home knm \
    && install --directory --owner knm --group knm /var/lib/knm /var/cache/knm
COPY --from=build /opt/knm /opt/knm
ENV PATH=/opt/knm/bin:$PATH PYTHONUNBUFFERED=1 NUMBA_CACHE_DIR=/var/cache/knm
USER 10001:10001
WORKDIR /home/knm
# Proves the install, and leaves the compiled loops in the cache.
RUN knm demo --speed max
ENTRYPOINT ["knm"]
CMD ["--help"]
