#!/bin/bash
# A run longer than one time limit:  sbatch slurm/long.sbatch JOB OUT [flags of `hpcsignal run`]
# Two minutes before the limit, the ranks get SIGUSR1, write a checkpoint and exit with status 75.
# The job then queues again, and the same command resumes. Do not pass --fresh.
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

status=0
launch "$PYTHON" -m hpcsignal run "${1:-jobs/day.toml}" --out "${2:-runs/$SLURM_JOB_ID}" "${@:3}" || status=$?
if ((status == 75)); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
