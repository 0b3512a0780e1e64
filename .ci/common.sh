# shellcheck shell=bash
# Sourced by the scripts beside it. It moves to the top of the checkout.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit

fail() {
  echo "$0: $*" >&2
  exit 1
}

# Install whichever of these Debian packages are missing.
need_packages() {
  local package missing=()
  for package; do
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || missing+=("$package")
  done
  if ((${#missing[@]})); then
    apt-get update -q
    DEBIAN_FRONTEND=noninteractive apt-get -o DPkg::Lock::Timeout=300 install -qy --no-install-recommends "${missing[@]}"
  fi
}

# Run the tests that carry a marker, in the project's environment.
run_tests() {
  [[ -x .venv/bin/pytest ]] || make .venv/test-tools
  .venv/bin/pytest -m "$@"
}
