# Sourced by the scripts that need Debian's packages.

PATH=$PATH:/usr/sbin

# Installs the packages whose programs are missing. Each argument is PROGRAM:PACKAGE, or one name for both.
need() {
    local tool missing=()
    for tool in "$@"; do
        command -v "${tool%:*}" >/dev/null || missing+=("${tool#*:}")
    done
    if ((${#missing[@]})); then
        apt-get update -qq
        apt-get install -y -qq --no-install-recommends "${missing[@]}"
    fi
}
