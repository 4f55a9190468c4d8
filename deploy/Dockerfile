# From the root of the checkout: docker build --file deploy/Dockerfile --tag streamvol .
FROM python:3.11-slim-bookworm AS base
# Kernels for a generic processor are valid on any node. Those for the builder's own would not be.
ENV PATH=/opt/streamvol/bin:$PATH \
    NUMBA_CPU_NAME=generic \
    PYTHONUNBUFFERED=1 \
    STREAMVOL_CACHE_DIR=/opt/streamvol/kernels

FROM base AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY streamvol streamvol
RUN python -m venv /opt/streamvol \
    && /opt/streamvol/bin/pip install --no-cache-dir --constraint constraints.txt \
        ".[avro,aws,calendars,confluent,protobuf]"
COPY deploy/precompile.py deploy/
RUN /opt/streamvol/bin/python deploy/precompile.py

FROM base
COPY --from=build /opt/streamvol /opt/streamvol
COPY LICENSE /usr/share/doc/streamvol/
RUN useradd --uid 10001 --user-group --create-home --no-log-init streamvol
USER 10001:10001
WORKDIR /home/streamvol
EXPOSE 9464 9465
ENTRYPOINT ["streamvol"]
CMD ["--help"]
