#!/usr/bin/env bash
# Writes the release archive into a folder and prints its path: release.sh [FOLDER].
# PROFILE=dev reuses a debug build.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
folder=${1:-${CARGO_TARGET_DIR:-$root/target}}
mkdir -p "$folder"
folder=$(cd "$folder" && pwd)
cd "$root"

stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
binary=$stage/occrun
deploy/static.sh "$binary"
version=$("$binary" --version | sed 's/^occrun //; s/+.*//')
name=occrun-$version-linux-$(uname -m)

share=$stage/$name/share
mkdir -p "$stage/$name/bin" "$share"/{bash-completion/completions,zsh/site-functions} \
  "$share"/{fish/vendor_completions.d,doc/occrun}
cp "$binary" "$stage/$name/bin"
"$binary" man --folder "$share/man/man1"
"$binary" completions bash >"$share/bash-completion/completions/occrun"
"$binary" completions zsh >"$share/zsh/site-functions/_occrun"
"$binary" completions fish >"$share/fish/vendor_completions.d/occrun.fish"
cp -r README.md LICENSE docs examples deploy "$share/doc/occrun"
cp -r --parents editor/clients "$share/doc/occrun"

tar -C "$stage" --owner=0 --group=0 -czf "$folder/$name.tar.gz" "$name"
echo "$folder/$name.tar.gz"
