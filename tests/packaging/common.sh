# shellcheck shell=bash
# Sourced by the packaging checks: they work in a scratch folder, outside the checkout.
set -euo pipefail
root=$(cd "$(dirname "$0")/../.." && pwd)
source "$root/scripts/toolchain.sh"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
printf '0.5,0.25\n1.5,0.75\n9.5,9.25\n' | gzip > vectors.csv.gz

# Usage: quietly COMMAND...    Shows the output only if the command fails.
quietly() {
  "$@" > "$scratch/output" 2>&1 || { cat "$scratch/output" && echo "failed: $*" && exit 1; }
}

# Usage: expect PATTERN COMMAND...
expect() {
  quietly "${@:2}"
  grep -qE -- "$1" "$scratch/output" || { cat "$scratch/output" && echo "missing: $1" && exit 1; }
}

# Usage: check_program PATH
check_program() {
  quietly "$1" build vectors.csv.gz -o vectors.demg
  expect '^2,0,2,0' "$1" search vectors.demg vectors.csv.gz -k 1
  quietly "$1" build vectors.csv.gz --store -o vectors.store
  expect '^2,0,"2",0' "$1" search vectors.store vectors.csv.gz -k 1
  rm -r vectors.demg vectors.store
}
