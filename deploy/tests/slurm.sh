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

# Whether the allocation's CPUs are held by these processes, each by one. Cores move many times a
# second, so the daemon is asked once, and the kernel apart from that.
are_held_by() {
    local held
    held=$(grants)
    [[ $(cut -d ' ' -f 1 <<<"$held" | paste -sd ' ') == "$allocation" &&
        $(cut -d ' ' -f 2 <<<"$held" | sort) == "$(printf '%s\n' "$@" | sort)" ]]
}

steps_share_the_allocations_cpus_and_no_others() {
    # The third step ends once it is a job. It shows that `minos run` finds the daemon.
    "${as_user[@]}" sbatch --quiet --wait --output=job.log --cpus-per-task=4 "$RECIPE" \
        "echo \$\$ >first; exec ${ENDLESS_JOB[*]}" \
        "${ENDLESS_JOB[*]} & echo \$! >second; wait; exit 7" \
        'minos run --name probe --stats -- sh -c "until minos status | grep -q probe; do sleep 1; done"' &
    submission=$!
    wait_until test -s first -a -s second || { cat job.log && false; }
    first=$(<first) second=$(<second)
    MINOS_SOCKET=$(sed -n 's/^MINOS_SOCKET=//p' job.log)

    allocation=$(expand_cpus "$(<"/sys/fs/cgroup$(cut -d: -f3 "/proc/$first/cgroup")/cpuset.cpus.effective")")
    [[ $(wc -w <<<"$allocation") == 4 ]]
    must_print ': 4 cores' "${as_user[@]}" \
        srun --jobid "$(squeue --noheader --format=%i)" --overlap minos status --socket "$MINOS_SOCKET"
    wait_until are_held_by "$first" "$first" "$second" "$second"
    wait_until is_pinned "$first" '.+'
    wait_until is_pinned "$second" '.+'
    wait_until grep -q 'probe: measured' job.log
}

step_gets_the_cpus_of_one_that_has_ended() {
    kill "$first"
    wait_until are_held_by "$second" "$second" "$second" "$second"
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
