#!/usr/bin/env bash
# Builds a binary that needs no shared library, on Linux: static.sh FILE, with an absolute path.
# PROFILE=dev reuses a debug build.
set -euo pipefail
cd "$(dirname "$0")/.."

profile=${PROFILE:-release}
built=$(realpath -m "${CARGO_TARGET_DIR:-target}")/occrun-static-$profile

# Only the last link differs from an ordinary build, so no dependency is compiled again.
cargo rustc --locked --profile "$profile" -p occrun --bin occrun -- \
  -C target-feature=+crt-static -C strip=symbols --emit "link=$built"
cp "$built" "$1"
