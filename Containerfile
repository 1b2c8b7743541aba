# podman build -t hearth .    (or: docker build -f Containerfile -t hearth .)
FROM debian:bookworm-slim AS build
RUN apt-get update && apt-get install -y --no-install-recommends \
    autoconf automake build-essential pkgconf \
    libevent-dev libhiredis-dev libjemalloc-dev libssl-dev libxxhash-dev
WORKDIR /src
COPY . .
RUN autoreconf --install && ./configure && make -j"$(nproc)" hearth && strip hearth

FROM debian:bookworm-slim
RUN apt-get update && apt-get install -y --no-install-recommends \
    ca-certificates libevent-2.1-7 libhiredis0.14 libjemalloc2 libssl3 libxxhash0 \
    && rm -rf /var/lib/apt/lists/*
COPY --from=build /src/hearth /usr/bin/hearth
COPY etc/container.conf /etc/hearth/hearth.conf
RUN chmod 644 /etc/hearth/hearth.conf
# A number, so that Kubernetes can tell that it is not root.
USER 10001:10001
EXPOSE 6380 6382
ENTRYPOINT ["/usr/bin/hearth", "/etc/hearth/hearth.conf"]
