#!/bin/bash
# Runs several commands at once as steps of one Slurm job, with Minos sharing the job's CPUs
# between them. Each command runs once on each node. The job fails if any of them does.
#
#   sbatch --cpus-per-task=16 share.sbatch 'gravity --repeat 9' 'minos run -- ./solver input.dat'
#
#SBATCH --ntasks-per-node=1
set -euo pipefail

if (($# == 0)) || [[ -z ${SLURM_JOB_ID:-} ]]; then
    echo 'error: this script needs a Slurm job, and commands to run in it' >&2
    echo "help: sbatch --cpus-per-task=16 share.sbatch 'gravity --repeat 9' 'matrix --repeat 9'" >&2
    exit 2
fi

# One socket for each job on each node. Nobody can guess its name and take it first.
MINOS_SOCKET=$(mktemp -u "/tmp/minos-job-$SLURM_JOB_ID-XXXXXXXX.sock")
export MINOS_SOCKET
echo "MINOS_SOCKET=$MINOS_SOCKET"

# Every step may use all of the job's CPUs. Minos decides which of them it does.
step=(srun --overlap --whole --cpu-bind=none --ntasks-per-node=1 --ntasks="$SLURM_JOB_NUM_NODES")

# When srun is killed, its tasks get SIGKILL. This way the daemons remove their sockets.
# shellcheck disable=SC2317 # The trap calls it.
stop_daemons() {
    squeue --steps --jobs="$SLURM_JOB_ID" --noheader --format='%i %j' |
        awk '$2 == "minosd" { print $1 }' | xargs -r scancel --signal=TERM
    wait
}
# Your own config may name CPUs that the job lacks.
"${step[@]}" --job-name=minosd minosd --config /dev/null &
trap stop_daemons EXIT

# `minos run` looks for a daemon only as it starts.
"${step[@]}" --job-name=ready timeout 60 sh -c 'until minos status >/dev/null 2>&1; do sleep 0.2; done' || {
    echo 'error: minosd did not start on every node within a minute' >&2
    echo 'help: see its message above, and check that Minos is installed on each node' >&2
    exit 1
}

steps=() status=0
for command in "$@"; do
    "${step[@]}" bash -c "$command" &
    steps+=($!)
done
for pid in "${steps[@]}"; do
    wait "$pid" || status=$?
done
exit "$status"
