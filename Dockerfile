# From the repository's root:
#
#   docker build -t hypergate .
#   docker run --rm -p 127.0.0.1:8000:8000 hypergate demo --listen 0.0.0.0:8000

FROM rust:1.95-slim-bookworm AS build
WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/src/target \
    cargo install --locked --path . --root /out

FROM debian:bookworm-slim
# The certificates are for an https:// upstream.
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/*
COPY --from=build /out/bin/hypergate /usr/local/bin/hypergate
USER 10001:10001
# Variables win over a config file. Change these two as variables, so that the health check follows.
ENV HYPERGATE_LISTEN=0.0.0.0:8000 \
    HYPERGATE_ADMIN_LISTEN=0.0.0.0:9180
EXPOSE 8000 9180
HEALTHCHECK --interval=5s --timeout=5s --start-period=5m CMD ["hypergate", "health"]
ENTRYPOINT ["hypergate"]
CMD ["serve"]
