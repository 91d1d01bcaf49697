# From the root of the repository: docker build -f deploy/Dockerfile -t sievebench .
FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -o /out/sievebench ./cmd/sievebench && mkdir /out/data /out/tmp

FROM scratch
COPY --from=build /out/sievebench /sievebench
COPY --from=build --chown=65532:65532 /out/data /data
COPY --from=build --chown=65532:65532 /out/tmp /tmp
USER 65532:65532
# The API has no authentication, so publish its port on loopback only.
ENV SIEVEBENCH_GENESIS=/config/genesis.json \
    SIEVEBENCH_DATA=/data \
    SIEVEBENCH_LISTEN=/ip4/0.0.0.0/tcp/7400 \
    SIEVEBENCH_API=0.0.0.0:8400
VOLUME /data
EXPOSE 7400 8400
ENTRYPOINT ["/sievebench"]
CMD ["node"]
