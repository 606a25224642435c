# shellcheck shell=bash
# Debian packages and error messages, for the scripts that source this file.

# Ends the script with the error $1, the help $2 and the status $3, or 2.
fail() {
    printf 'error: %s\nhelp: %s\n' "$1" "$2" >&2
    exit "${3:-2}"
}

as_root() {
    if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

# Installs the packages that are missing.
install_packages() {
    local package missing=()
    for package in "$@"; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    as_root apt-get update -qq
    as_root env DEBIAN_FRONTEND=noninteractive \
        apt-get -o DPkg::Lock::Timeout=600 install -y -qq --no-install-recommends "${missing[@]}"
}
