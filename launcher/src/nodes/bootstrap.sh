# Finds this exact build of occrun on the host, takes it from standard input if it is missing, and
# runs it. The launcher sets `platform`, `hash` and `bytes`, and sends nothing more until it is
# asked to, because the shell may read ahead.
tell() { printf '\n@occrun %s\n' "$*"; }

if [ "$(uname -sm)" != "$platform" ]; then
  tell platform "$(uname -sm)"
  exit 1
fi

is_ours() { [ "$(sha256sum <"$1" | cut -c 1-64)" = "$hash" ]; }

cache=${XDG_CACHE_HOME:-$HOME/.cache}/occrun
if ! { mkdir -p "$cache" 2>/dev/null && [ -w "$cache" ]; }; then
  # Others can write in the folder above this one, so it must prove to be ours alone.
  cache=${TMPDIR:-/tmp}/occrun-$(id -u)
  mkdir -m 700 "$cache" 2>/dev/null
  if [ -L "$cache" ] || ! [ -O "$cache" ] || ! chmod 700 "$cache"; then
    echo "occrun can be stored neither in the home folder nor in $cache" >&2
    exit 1
  fi
fi
binary=$cache/occrun-$hash
if ! [ -x "$binary" ] || ! [ "$(wc -c <"$binary")" -eq "$bytes" ]; then
  if installed=$(command -v occrun) && is_ours "$installed" 2>/dev/null; then
    binary=$installed
  else
    part=$(mktemp "$cache/upload.XXXXXX") || exit 1
    trap 'rm -f "$part"' EXIT
    trap 'exit 1' HUP PIPE TERM
    tell upload
    head -c "$bytes" >"$part" && [ "$(wc -c <"$part")" -eq "$bytes" ] || exit 1
    chmod 700 "$part" && mv -f "$part" "$binary" || exit 1
  fi
fi

tell ready "$SSH_CONNECTION"
exec "$binary" node
