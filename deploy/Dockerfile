# From the top of the repository: docker build -f deploy/Dockerfile -t jumpwatch .
FROM rust:1.95-bookworm AS build
WORKDIR /build
COPY . .
RUN cargo build --release --locked --bin jumpwatch

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --create-home --home-dir /var/lib/jumpwatch jumpwatch
COPY --from=build /build/target/release/jumpwatch /usr/local/bin/
USER 10001:10001
WORKDIR /var/lib/jumpwatch
VOLUME /var/lib/jumpwatch
# Nothing outside a container reaches its loopback. The routes have no login: publish the port with care.
ENV JUMPWATCH_LISTEN=0.0.0.0:9184
EXPOSE 9184
ENTRYPOINT ["jumpwatch"]
CMD ["demo"]
