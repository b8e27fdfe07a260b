# Any image with Python 3.11+ and its venv module will do.
ARG BASE_IMAGE=python:3.11-slim
ARG TARGETARCH

FROM ${BASE_IMAGE} AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY proto proto
COPY service service
COPY client client
RUN python3 -m venv /opt/mcnoma \
    && /opt/mcnoma/bin/pip install --no-cache-dir -c constraints.txt .

# The solvers are compiled for any x86-64 CPU with AVX2, and not for the one that builds the image.
FROM ${BASE_IMAGE} AS for-amd64
ENV NUMBA_CPU_NAME=x86-64-v3 NUMBA_CPU_FEATURES=""

FROM ${BASE_IMAGE} AS for-arm64

FROM for-${TARGETARCH:-amd64}
COPY --from=build /opt/mcnoma /opt/mcnoma
RUN useradd --uid 10001 --create-home mcnoma && chmod 755 /home/mcnoma
USER 10001
WORKDIR /home/mcnoma
ENV PATH=/opt/mcnoma/bin:$PATH NUMBA_CACHE_DIR=/home/mcnoma/kernels
# Compiles the solvers, so that a container starts in a second or two.
RUN python -m mcnoma_service.server.kernels
ENV MCNOMA_LISTEN=0.0.0.0:50051 MCNOMA_METRICS_LISTEN=0.0.0.0:9464
EXPOSE 50051 9464
HEALTHCHECK --interval=10s --timeout=5s --start-period=3m CMD ["mcnoma", "health"]
ENTRYPOINT ["mcnoma"]
CMD ["serve"]
