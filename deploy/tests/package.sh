# shellcheck shell=bash disable=SC2154 # common.sh sets the variables.
# The package's life: installed, used, upgraded, removed and purged.

CONFIG=/etc/minos/minosd.toml

check_installation() {
    check installing_starts_the_daemon "$1"
    check ordinary_user_runs_a_mix
    check ordinary_user_runs_a_command_as_a_job
    check openmp_program_gets_minos_runtime
    check c_programs_run_as_jobs
    check upgrade_restarts_the_daemon_and_keeps_an_edited_config "$1"
}

check_removal() {
    check removing_stops_the_daemon_and_keeps_the_config
    check purging_leaves_no_file
}

installing_starts_the_daemon() {
    dpkg --install "$1" >/dev/null
    must_print '^enabled$' systemctl is-enabled minosd
    must_print '16 cores, 0 jobs' "${as_user[@]}" minos status
    [[ ! -e /etc/systemd/user/default.target.wants/minosd.service ]]
}

ordinary_user_runs_a_mix() {
    must_print 'matrix.*gravity' "${as_user[@]}" minos mix --policy dyn-aff --cpus 0-3 --scale 0.001
}

ordinary_user_runs_a_command_as_a_job() {
    must_print '/.cache/minos/.*probe: measured' "${as_user[@]}" \
        minos run --name probe --stats -- grep cache/minos /proc/self/maps
}

openmp_program_gets_minos_runtime() {
    must_print '^3 on libgomp-minos-' "${as_user[@]}" minos run -- /opt/programs/team
}

c_programs_run_as_jobs() {
    local linkage
    for linkage in shared static; do
        must_print 'c-job: measured' "${as_user[@]}" \
            env MINOS_NAME=c-job MINOS_STATS=1 MINOS_MAX_CORES=2 "/opt/programs/$linkage"
    done
}

upgrade_restarts_the_daemon_and_keeps_an_edited_config() {
    local before
    before=$(systemctl show --value -p MainPID minosd)
    echo '# Edited.' >>"$CONFIG"
    dpkg --install "$1" >/dev/null
    grep -qx '# Edited.' "$CONFIG"
    [[ $(systemctl show --value -p MainPID minosd) != "$before" ]]
    must_print '16 cores' "${as_user[@]}" minos status
}

removing_stops_the_daemon_and_keeps_the_config() {
    systemctl start minosd
    dpkg --remove minos >/dev/null
    fails pgrep -x minosd
    [[ -f $CONFIG && ! -e /usr/bin/minosd ]]
}

purging_leaves_no_file() {
    dpkg --purge minos >/dev/null
    must_print '^$' find /etc /run /usr /var -iname '*minos*'
}
