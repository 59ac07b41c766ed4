#!/usr/bin/env bash
# Makes the Dockerfile's builder image from this machine's Rust and C toolchains and the vendored
# crates, for where no image can be pulled. It expects the layout of Debian or Ubuntu.
#
#     deploy/local-builder.sh dedn-builder
#     docker build -f deploy/Dockerfile --build-arg BUILDER=dedn-builder -t dedn .
set -euo pipefail

image=${1:?usage: deploy/local-builder.sh IMAGE}
cd "$(dirname "$0")/.."
stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT

sysroot=$(rustc --print sysroot)
host=$(rustc --print host-tuple)
multiarch=$(cc -print-multiarch)
mkdir -p "$stage"/{usr/{bin,lib,lib64},cargo,tmp}
chmod 1777 "$stage/tmp"
for directory in bin lib lib64; do ln -s "usr/$directory" "$stage/$directory"; done

# Copies files to the same paths in the image, through any links.
take() {
    for file; do
        mkdir -p "$stage$(dirname "$file")"
        [[ -e $stage$file ]] || cp -RL "$file" "$stage$file"
    done
}

programs=("$(cc -print-prog-name=cc1)" "$(cc -print-prog-name=collect2)")
for name in sh cat chmod cp mkdir rm cc as ld ar; do programs+=("/usr/bin/$name"); done
take "${programs[@]}"
mapfile -t libraries < <(ldd "${programs[@]}" "$sysroot"/bin/{cargo,rustc} |
    grep -o '/[^ ]* (0x' | cut -d' ' -f1 | grep -v "^$sysroot" | sort -u)
take "${libraries[@]}"

gcc_directory=$(dirname "$(cc -print-libgcc-file-name)")
take "$gcc_directory"/{include,*crt*.o,libgcc*} "$(cc -print-file-name=liblto_plugin.so)" "$(cc -print-prog-name=lto-wrapper)"
mapfile -t libc < <(dpkg-query -L libc6-dev linux-libc-dev | grep -E '^/usr/(include/.*\.h|lib/.*\.(a|o|so))$')
tar -ch --ignore-failed-read "${libc[@]}" 2>/dev/null | tar -x --keep-directory-symlink -C "$stage"
take /lib/"$multiarch"/{libmvec,libutil,librt,libdl,libpthread}.so.* 2>/dev/null || true

cargo vendor --locked --quiet "$stage/vendor" >/dev/null
cat >"$stage/cargo/config.toml" <<'TOML'
[source.crates-io]
replace-with = "vendored"

[source.vendored]
directory = "/vendor"

[net]
offline = true
TOML

# The toolchain is large, so it goes straight into the stream.
(cd "$sysroot" && tar -c --transform 's,^\(bin\|lib\)/,usr/local/&,S' bin/cargo bin/rustc lib/*.so* "lib/rustlib/$host" -C "$stage" .) |
    docker import --change 'ENV PATH=/usr/local/bin:/usr/bin CARGO_HOME=/cargo' --change "LABEL dedn.builder=$image" - "$image"
