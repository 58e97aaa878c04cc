#!/usr/bin/env bash
# Builds the image: build.sh [TAG]. OCCRUN_BINARY names a static binary that is already built.
set -euo pipefail
here=$(dirname "$0")
context=$(mktemp -d)
trap 'rm -rf "$context"' EXIT

if [ -n "${OCCRUN_BINARY:-}" ]; then
  cp "$OCCRUN_BINARY" "$context/occrun"
else
  "$here/../static.sh" "$context/occrun"
fi
cp "$here/Dockerfile" "$context"
docker build -t "${1:-occrun}" "$context"
