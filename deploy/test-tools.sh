#!/usr/bin/env bash
# Installs the programs that the tests need beside Python, where that takes no password.
# Without them the Kafka and browser tests skip, or fail under CI=true.
set -uo pipefail

missing=()
command -v java >/dev/null || missing+=(default-jre-headless)
command -v mvn >/dev/null || missing+=(maven)
command -v openssl >/dev/null || missing+=(openssl)
command -v chromium chromium-browser google-chrome >/dev/null || missing+=(chromium)
[ ${#missing[@]} -eq 0 ] && exit 0

as_root=(env DEBIAN_FRONTEND=noninteractive)
if [ "$(id -u)" -ne 0 ]; then
    # Only CI is expected to let a test run use sudo.
    [ "${CI:-}" = true ] && as_root=(sudo -n "${as_root[@]}") || as_root=(false)
fi
if ! { "${as_root[@]}" apt-get update -qq &&
    "${as_root[@]}" apt-get install -qq --yes --no-install-recommends "${missing[@]}" >/dev/null; }; then
    echo "To run every test, install: ${missing[*]}" >&2
fi
