# shellcheck shell=bash disable=SC2154 # The other files set the variables.
# The packaged recipe, under Debian's slurmctld and slurmd.

RECIPE=/usr/share/doc/minos/examples/share.sbatch

check_slurm() {
    check slurm_starts
    check steps_share_the_allocations_cpus_and_no_others
    check step_gets_the_cpus_of_one_that_has_ended
    check job_ends_with_its_steps_status_and_leaves_nothing
    systemctl stop slurmd slurmctld munge
}

slurm_starts() {
    cp "$here/slurm.conf" /etc/slurm
    echo ConstrainCores=yes >/etc/slurm/cgroup.conf
    systemctl start dbus munge slurmctld slurmd
    wait_until prints '^idle$' sinfo --noheader --format=%t
}

# Prints a list such as 0-1,4 as 0 1 4.
expand_cpus() {
    local range
    for range in ${1//,/ }; do seq "${range%-*}" "${range#*-}"; done | paste -sd ' '
}

steps_hold_two_cpus_each() {
    local one other
    one=$(pinned_cpus "$first") other=$(pinned_cpus "$second")
    [[ $(wc -w <<<"$one") == 2 && $(tr ' ' '\n' <<<"$one $other" | sort -n | paste -sd ' ') == "$allocation" ]]
}

steps_share_the_allocations_cpus_and_no_others() {
    # The third step ends at once. It shows that `minos run` finds the daemon in time.
    "${as_user[@]}" sbatch --quiet --wait --output=job.log --cpus-per-task=4 "$RECIPE" \
        "echo \$\$ >first; exec ${ENDLESS_JOB[*]}" \
        "${ENDLESS_JOB[*]} & echo \$! >second; wait; exit 7" \
        'minos run --name probe --stats -- true' &
    submission=$!
    wait_until test -s first -a -s second || { cat job.log && false; }
    first=$(<first) second=$(<second)
    MINOS_SOCKET=$(sed -n 's/^MINOS_SOCKET=//p' job.log)

    allocation=$(expand_cpus "$(<"/sys/fs/cgroup$(cut -d: -f3 "/proc/$first/cgroup")/cpuset.cpus.effective")")
    [[ $(wc -w <<<"$allocation") == 4 ]]
    must_print ': 4 cores' "${as_user[@]}" \
        srun --jobid "$(squeue --noheader --format=%i)" --overlap minos status --socket "$MINOS_SOCKET"
    wait_until steps_hold_two_cpus_each
    wait_until grep -q 'probe: measured' job.log
}

step_gets_the_cpus_of_one_that_has_ended() {
    kill "$first"
    wait_until is_pinned "$second" "$allocation"
}

job_ends_with_its_steps_status_and_leaves_nothing() {
    local status=0
    kill "$second"
    wait "$submission" || status=$?
    [[ $status == 7 ]] || { cat job.log && false; }
    fails pgrep --uid "$USER_ID" -x minosd
    must_print '^$' find /tmp -name 'minos-job-*'
    unset MINOS_SOCKET
}
