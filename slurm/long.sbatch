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

out=${2:-runs/$SLURM_JOB_ID}
progress() {
    batches_in "$out/summary.json"
}

requeuing launch "$PYTHON" -m hpcsignal run "${1:-jobs/day.toml}" --out "$out" "${@:3}"
