# What the batch scripts share. Submit them from the checkout; load your site's modules here.

PYTHON=${HPCSIGNAL_PYTHON:-$([ -x .venv/bin/python ] && echo "$PWD/.venv/bin/python" || command -v python3)}
# pmi2 suits MPICH, Intel MPI and the mpich wheel; Open MPI wants pmix. See `srun --mpi=list`.
MPI=${HPCSIGNAL_MPI:-pmi2}
TASKS_A_NODE=${SLURM_NTASKS_PER_NODE:-1}
# srun does not inherit --cpus-per-task, so it is passed on.
THREADS=${SLURM_CPUS_PER_TASK:-$((SLURM_CPUS_ON_NODE / TASKS_A_NODE))}

launch() {
    srun --mpi="$MPI" --cpus-per-task="$THREADS" "$@"
}

study() {
    local layouts=() count tasks=$((SLURM_JOB_NUM_NODES * TASKS_A_NODE))
    for ((count = 1; count < THREADS; count *= 2)); do layouts+=("1x$count"); done
    for ((count = 1; count < tasks; count *= 2)); do layouts+=("${count}x$THREADS"); done
    "$PYTHON" -m hpcsignal scale "$1" --out "$2" --layouts "${layouts[@]}" "${tasks}x$THREADS" \
        --launcher "srun --mpi=$MPI --nodes={nodes} --ntasks={ranks} --cpus-per-task={threads}" \
        --ranks-per-node "$TASKS_A_NODE" "${@:3}"
}
