# shellcheck shell=bash
# What the guest's checks share.

USER_ID=1000
as_user=(setpriv --reuid "$USER_ID" --regid "$USER_ID" --clear-groups --reset-env)
ENDLESS_JOB=(/opt/programs/shared --for-ever)
passed=0

check() {
    local start=$SECONDS
    export checking=$1
    echo "check $1"
    "$@"
    echo "   ok in $((SECONDS - start)) s"
    passed=$((passed + 1))
}

wait_until() {
    local deadline=$((SECONDS + 90))
    until "$@"; do
        ((SECONDS < deadline)) || { echo "never true: $*" >&2 && return 1; }
        sleep 0.5
    done
}

# `!` would not stop the script.
fails() {
    if "$@"; then return 1; fi
}

# Whether the command that follows succeeds, and prints something that matches $1.
prints() {
    local output
    output=$("${@:2}" 2>&1) && [[ $output =~ $1 ]]
}

# The same, but shows the output if not.
must_print() {
    local output
    output=$("${@:2}" 2>&1) && [[ $output =~ $1 ]] && return
    printf '%s\nexpected success and /%s/ from: %s\n' "$output" "$1" "${*:2}" >&2
    return 1
}

# Prints the CPUs that the kernel allows each of the threads whose /proc folders are given.
masks() {
    sed -n 's/^Cpus_allowed_list:\t//p' "${@/%//status}"
}

# Prints a line of CPU, process and worker for each core that is in use, all as of one moment.
grants() {
    "${as_user[@]}" env MINOS_SOCKET="${MINOS_SOCKET:-}" minos status --json |
        tr -d ' \n' | tr '{' '\n' |
        sed -En 's/.*"cpu":([0-9]+),.*"job":([0-9]+),.*"worker":([0-9]+).*/\1 \2 \3/p'
}

# Prints the CPUs where the daemon says that process $1 has a worker, and the kernel has pinned it.
pinned_cpus() {
    local cpu process worker
    grants | while read -r cpu process worker; do
        if [[ $process == "$1" && $(masks "/proc/$1/task/$worker") == "$cpu" ]]; then echo "$cpu"; fi
    done | paste -sd ' '
}

# Whether those CPUs are $2, which is a pattern.
is_pinned() {
    [[ $(pinned_cpus "$1") =~ ^($2)$ ]]
}

# Starts the endless job as the ordinary user, under the wrapper if one is given, and sets `job`.
start_job() {
    "$@" "${as_user[@]}" "${ENDLESS_JOB[@]}" &
    job=$!
}

end_job() {
    kill -KILL "$job"
    wait "$job" 2>/dev/null || true
}
