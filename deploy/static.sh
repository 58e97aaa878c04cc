#!/usr/bin/env bash
# Builds a binary that needs no shared library, on Linux: static.sh FILE, with an absolute path.
# PROFILE=dev reuses a debug build.
set -euo pipefail
cd "$(dirname "$0")/.."

# Only the last link differs from an ordinary build, so no dependency is compiled again.
cargo rustc --locked --profile "${PROFILE:-release}" -p occrun --bin occrun -- \
  -C target-feature=+crt-static -C strip=symbols --emit "link=$1"
