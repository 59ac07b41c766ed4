# docker build -f deploy/Dockerfile -t dedn .
#
# BUILDER needs cargo, a C compiler, static glibc and a shell. Where no image can be pulled,
# deploy/local-builder.sh makes one.
ARG BUILDER=rust:1.95-bookworm

FROM ${BUILDER} AS build
WORKDIR /src
COPY . .
# With an explicit target the flag spares build scripts and macros, which cannot be static.
RUN target=$(rustc --print host-tuple) \
 && RUSTFLAGS="-C target-feature=+crt-static" cargo build --release --locked --bin dedn --target "$target" \
 && mkdir -p /image/usr/local/bin /image/etc /image/var/lib/dedn \
 && cp "target/$target/release/dedn" /image/usr/local/bin/ \
 && echo "hosts: files dns" >/image/etc/nsswitch.conf \
 && chmod 1777 /image/var/lib/dedn \
 && rm -rf target

FROM scratch
COPY --from=build /image /
ENV PATH=/usr/local/bin
USER 65532:65532
EXPOSE 7400
HEALTHCHECK --interval=10s --start-period=60s CMD ["dedn", "health", "/etc/dedn/node.toml"]
ENTRYPOINT ["dedn"]
CMD ["node", "/etc/dedn/node.toml"]
