FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/hobit \
    && /opt/hobit/bin/pip wheel --no-cache-dir --no-deps --wheel-dir dist . \
    && /opt/hobit/bin/pip install --no-cache-dir --only-binary :all: --constraint constraints.txt dist/hobit_edc-*.whl

FROM python:3.11-slim-bookworm
# Pango and a font, for PDFs. PyMC compiles through numba and needs no C compiler, only a home to write to.
# Debian drops a version when it fixes it, so none is pinned.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends \
        fonts-liberation libharfbuzz-subset0 libpango-1.0-0 libpangoft2-1.0-0 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --no-log-init --create-home --uid 10001 hobit \
    && install --directory --owner hobit --group hobit --mode 700 /data /backups
COPY --from=build /opt/hobit /opt/hobit
ENV PATH=/opt/hobit/bin:$PATH HOBIT_HOME=/data HOBIT_BACKUPS=/backups
USER 10001
WORKDIR /home/hobit
EXPOSE 8000
CMD ["hobit", "serve", "--host", "0.0.0.0"]
