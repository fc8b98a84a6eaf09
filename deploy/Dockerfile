# From the repository's root: docker build -f deploy/Dockerfile -t stream-lsh .
FROM python:3.13-slim

# Such as [registry] or [registry,parquet].
ARG EXTRAS=""
ENV PYTHONUNBUFFERED=1 NUMBA_CACHE_DIR=/var/cache/stream-lsh

COPY pyproject.toml README.md /usr/src/stream-lsh/
COPY stream_lsh /usr/src/stream-lsh/stream_lsh
RUN pip install --no-cache-dir "/usr/src/stream-lsh${EXTRAS}" \
    && useradd --uid 10001 --user-group --home-dir /var/lib/stream-lsh stream-lsh \
    && install -d -o stream-lsh -g stream-lsh /var/lib/stream-lsh /var/cache/stream-lsh

USER 10001:10001
WORKDIR /var/lib/stream-lsh

# The demo compiles the kernels. They are for the building CPU, so another model compiles its own when it starts.
RUN stream-lsh demo > /dev/null

# The state is a folder inside the volume, whose top may hold lost+found.
ENV STREAM_LSH_STATE=/var/lib/stream-lsh/state STREAM_LSH_HTTP=0.0.0.0:9464
VOLUME /var/lib/stream-lsh
EXPOSE 9464
ENTRYPOINT ["stream-lsh"]
CMD ["worker"]
