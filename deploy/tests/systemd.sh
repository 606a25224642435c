# shellcheck shell=bash disable=SC2154 # The other files set the variables.
# The installed units, under a real systemd.

check_systemd() {
    check units_pass_verification
    check daemon_has_its_own_user_and_only_cap_sys_nice
    check ordinary_users_job_is_pinned
    check reload_applies_the_config_and_keeps_the_job
    check bad_config_fails_the_reload_and_changes_nothing
    check watchdog_is_fed_and_replaces_a_hung_daemon
    check stopping_unpins_another_users_stopped_job
    check daemon_sees_a_jobs_quota
    check container_is_served_across_a_restart
    check user_unit_serves_its_user
}

property() {
    systemctl show --value -p "$1" minosd
}

# Writes a config with the policy $1 and the CPUs $2, to $3 or for the shared daemon.
configure() {
    printf 'version = 1\npolicy = "%s"\ncpus = "%s"\n' "$1" "$2" >"${3:-$CONFIG}"
}

units_pass_verification() {
    # It only warns of a key that it does not know, so it must also be silent.
    must_print '^$' systemd-analyze --man=no verify minosd.service
    must_print '^$' env XDG_RUNTIME_DIR=/tmp systemd-analyze --man=no --user verify minosd.service
}

daemon_has_its_own_user_and_only_cap_sys_nice() {
    local facts
    facts=/proc/$(property MainPID)/status
    must_print '^_minos$' stat -c %U "$facts"
    must_print '^5$' grep -cP '^Cap(Inh|Prm|Eff|Bnd|Amb):\t0+800000$' "$facts"
    must_print '^2$' grep -cP '^(NoNewPrivs:\t1|Seccomp:\t2)$' "$facts"
    # ENOSYS, where the default is to kill.
    [[ $(property SystemCallErrorNumber) == 38 ]]
}

ordinary_users_job_is_pinned() {
    configure equipartition 4-7
    systemctl restart minosd
    start_job
    wait_until is_pinned "$job" '4 5 6 7'
}

reload_applies_the_config_and_keeps_the_job() {
    daemon=$(property MainPID)
    configure dyn-aff 10-12
    systemctl reload minosd
    wait_until is_pinned "$job" '10 11 12'
    must_print '^dyn-aff: 3 cores, 1 job' minos status
    [[ $(property MainPID) == "$daemon" ]]
}

bad_config_fails_the_reload_and_changes_nothing() {
    configure no-such-policy 4-7
    fails systemctl reload minosd 2>/dev/null
    wait_until prints no-such-policy journalctl --unit minosd
    must_print '^dyn-aff: 3 cores, 1 job' minos status
    [[ $(property MainPID) == "$daemon" ]]
    configure dyn-aff 10-12
}

watchdog_is_fed_and_replaces_a_hung_daemon() {
    local fed
    fed=$(property WatchdogTimestampMonotonic)
    [[ $(property WatchdogUSec) == 30s ]]
    wait_until fails prints "^$fed$" property WatchdogTimestampMonotonic
    [[ $(property MainPID) == "$daemon" && $(property NRestarts) == 0 ]]

    kill -STOP "$daemon"
    wait_until prints '^1$' property NRestarts
    wait_until prints "result 'watchdog'" journalctl --unit minosd
    wait_until systemctl --quiet is-active minosd
    wait_until is_pinned "$job" '10 11 12'
}

is_stopped() {
    fails grep -q $'^State:\t[^T]' "/proc/$1"/task/*/status
}

has_confined_thread() {
    masks "/proc/$1"/task/* | grep -vx 0-15 >/dev/null
}

# A stopped job cannot unpin itself, so this shows that the daemon may set its affinity.
stopping_unpins_another_users_stopped_job() {
    kill -STOP "$job"
    wait_until is_stopped "$job"
    has_confined_thread "$job"
    systemctl stop minosd
    fails has_confined_thread "$job"
    [[ $(property Result) == success ]]
    end_job
}

daemon_sees_a_jobs_quota() {
    configure equipartition 4-7
    systemctl start minosd
    start_job systemd-run --quiet --scope --property CPUQuota=200%
    wait_until is_pinned "$job" '[4-7] [4-7]'
    must_print 'Free: [4-7][-,][4-7]' minos status
    end_job
}

# A rootless container: its own users, process ids, network and /run, with the folder mounted.
container_is_served_across_a_restart() {
    local inner
    "${as_user[@]}" unshare --map-root-user --mount --net --pid --kill-child --mount-proc sh -ec "
        mount -n -t tmpfs -o mode=755 tmpfs /mnt
        mkdir /mnt/minos
        mount -n --bind -o ro,nosuid,nodev,noexec /run/minos /mnt/minos
        mount -n --rbind /mnt /run
        exec ${ENDLESS_JOB[*]}" &
    job=$!
    wait_until pgrep -x -P "$job" shared >/dev/null
    inner=$(pgrep -P "$job")
    wait_until is_pinned "$inner" '4 5 6 7'
    systemctl stop minosd
    systemctl start minosd
    wait_until is_pinned "$inner" '4 5 6 7'
    end_job
}

user_unit_serves_its_user() {
    local manager=("${as_user[@]}" env "XDG_RUNTIME_DIR=/run/user/$USER_ID" systemctl --user)
    local config=/home/tester/.config/minos/minosd.toml
    systemctl stop minosd
    systemctl start dbus systemd-logind "user@$USER_ID"
    "${as_user[@]}" mkdir -p "${config%/*}"
    configure equipartition 2-3 "$config"
    "${manager[@]}" --quiet enable --now minosd
    start_job
    wait_until is_pinned "$job" '2 3'
    configure equipartition 8-9 "$config"
    "${manager[@]}" reload minosd
    wait_until is_pinned "$job" '8 9'
    end_job
    "${manager[@]}" --quiet disable --now minosd
    [[ ! -e /tmp/minos-$USER_ID/minosd.sock ]]
    rm "$config"
    systemctl stop "user@$USER_ID"
}
