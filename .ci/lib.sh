# shellcheck shell=bash
# Shared by .ci/run and the suites, which all run in the project's root.

# Installs those of the named Debian packages that are missing.
need() {
  local package missing=() as_root=()
  for package in "$@"; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  ((EUID == 0)) || as_root=(sudo)
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# Puts herd7, litmus7, mcompare7 and the rest on PATH.
need_herdtools() {
  local folder
  apt-get indextargets | grep '^Identifier: Packages' >/dev/null || apt-get update -qq
  folder=$(bash ../shared/tools/get-herdtools)
  export PATH="$folder:$PATH"
}

# Runs the tests of tests/cli/MODULE.rs that need ../shared or other programs.
outside_tests() {
  cargo test --locked --test cli -- --ignored "${@/%/::}"
}
