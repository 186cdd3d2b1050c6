#!/bin/bash
# A run longer than one time limit:  sbatch slurm/long.sbatch JOB OUT [flags of `hpcsignal run`]
# Two minutes before the limit, the ranks get SIGUSR1, write a checkpoint and exit with status 75.
# The job then queues again, and the same command resumes. Do not pass --fresh.
# A job that kept no work is not queued again, for the next one would do no better.
#SBATCH --account=ACCOUNT
#SBATCH --partition=PARTITION
#SBATCH --job-name=hpcsignal-long
#SBATCH --nodes=2
#SBATCH --exclusive
#SBATCH --ntasks-per-node=1
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
source "$SLURM_SUBMIT_DIR/slurm/site.sh"

if [[ " ${*:3} " == *" --fresh "* ]]; then
    echo "error: --fresh would start again after every requeue. Remove the old folder instead." >&2
    exit 2
fi

out=${2:-runs/$SLURM_JOB_ID}
batches_done() {
    sed -n 's/^  "batches": \([0-9]*\),$/\1/p' "$out/summary.json" 2>/dev/null || true
}

before=$(batches_done)
status=0
launch "$PYTHON" -m hpcsignal run "${1:-jobs/day.toml}" --out "$out" "${@:3}" || status=$?
if ((status == 75)); then
    if [[ $(batches_done) == "$before" ]]; then
        echo "error: this job made no progress before its time was up, so it is not requeued." \
            "The checkpoint in $out is whole. Submit it again with a longer --time." >&2
        exit 1
    fi
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
