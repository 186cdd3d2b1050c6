#!/bin/bash
# One job on N nodes:  sbatch --nodes=4 slurm/job.sbatch JOB OUT [flags of `hpcsignal run`]
#SBATCH --account=ACCOUNT
#SBATCH --partition=PARTITION
#SBATCH --job-name=hpcsignal
#SBATCH --nodes=2
#SBATCH --exclusive
#SBATCH --ntasks-per-node=1
#SBATCH --time=01:00:00
#SBATCH --signal=USR1@120
set -euo pipefail
source "$SLURM_SUBMIT_DIR/slurm/site.sh"

launch "$PYTHON" -m hpcsignal run "${1:-jobs/peachtree.toml}" --out "${2:-runs/$SLURM_JOB_ID}" "${@:3}"
