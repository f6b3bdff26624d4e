# From the top of the repository: docker build -f deploy/Dockerfile -t sweepwatch .
FROM python:3.11.13-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY sweepwatch sweepwatch
RUN python -m venv /opt/sweepwatch \
    && /opt/sweepwatch/bin/pip install --no-cache-dir -c constraints.txt .

FROM python:3.11.13-slim-bookworm
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /var/cache/sweepwatch sweepwatch \
    && install -d -o sweepwatch -g sweepwatch /var/lib/sweepwatch /var/cache/sweepwatch
COPY --from=build /opt/sweepwatch /opt/sweepwatch
ENV PATH=/opt/sweepwatch/bin:$PATH \
    SWEEPWATCH_SITE=/etc/sweepwatch/site.toml \
    NUMBA_CACHE_DIR=/var/cache/sweepwatch/numba \
    MPLCONFIGDIR=/var/cache/sweepwatch/matplotlib
USER 10001:10001
WORKDIR /var/lib/sweepwatch
VOLUME /var/lib/sweepwatch
EXPOSE 8750
HEALTHCHECK --interval=30s --timeout=10s --start-period=120s \
    CMD ["python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8750/healthz', timeout=8)"]
ENTRYPOINT ["sweepwatch"]
CMD ["run"]
