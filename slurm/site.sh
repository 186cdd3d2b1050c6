# What the batch scripts share. Submit them from the checkout; load your site's modules here.

PYTHON=${HPCSIGNAL_PYTHON:-$([ -x .venv/bin/python ] && echo "$PWD/.venv/bin/python" || command -v python3)}
# pmi2 suits MPICH, Intel MPI and the mpich wheel; Open MPI wants pmix. See `srun --mpi=list`.
MPI=${HPCSIGNAL_MPI:-pmi2}
TASKS_A_NODE=${SLURM_NTASKS_PER_NODE:-1}
# srun does not inherit --cpus-per-task, so it is passed on.
THREADS=${SLURM_CPUS_PER_TASK:-$((SLURM_CPUS_ON_NODE / TASKS_A_NODE))}
# A stopped job's ranks exit with status 75. Where a site sets KillOnBadExit, the first to do so would
# get the others killed, and that status would be lost. --wait still ends a job that has lost a rank.
SRUN=(srun --mpi="$MPI" --kill-on-bad-exit=0 --wait="${SLURM_WAIT:-60}")

launch() {
    "${SRUN[@]}" --cpus-per-task="$THREADS" "$@"
}

# Run a command that ends with status 75 when it is stopped, and then queue the job again.
# The caller's `progress` prints something that changes whenever work was kept.
requeuing() {
    if [[ " $* " == *" --fresh "* ]]; then
        echo "error: --fresh would start again after every requeue. Remove the old folder instead." >&2
        return 2
    fi
    local before status=0
    before=$(progress)
    "$@" || status=$?
    if ((status == 75)); then
        if [[ $(progress) == "$before" ]]; then
            echo "error: this job made no progress before its time was up, so it is not requeued." \
                "What was done before is kept. Submit it again with a longer --time." >&2
            return 1
        fi
        scontrol requeue "$SLURM_JOB_ID"
    fi
    return "$status"
}

# Print how much work each of some runs has kept, from their summary.json.
batches_in() {
    sed -n 's/^  "batches": \([0-9]*\),$/\1/p' "$@" 2>/dev/null || true
}

# Time one layout after another: scaling strong|weak [JOB] --out OUT [flags of `hpcsignal scale`]
scaling() {
    local layouts=() count tasks=$((SLURM_JOB_NUM_NODES * TASKS_A_NODE))
    # The user's flags come last, so that they override these.
    local before=()
    while [[ $1 != --out ]]; do before+=("$1"); shift; done
    for ((count = 1; count < THREADS; count *= 2)); do layouts+=("1x$count"); done
    for ((count = 1; count < tasks; count *= 2)); do layouts+=("${count}x$THREADS"); done
    "$PYTHON" -m hpcsignal scale "${before[@]}" --layouts "${layouts[@]}" "${tasks}x$THREADS" \
        --launcher "${SRUN[*]} --nodes={nodes} --ntasks={ranks} --cpus-per-task={threads}" \
        --ranks-per-node "$TASKS_A_NODE" "$@"
}
