#!/bin/bash
# A strong scaling study:  sbatch --nodes=4 slurm/strong.sbatch OUT [flags of `hpcsignal scale`]
# It doubles the threads up to one node, and then the nodes.
#SBATCH --account=ACCOUNT
#SBATCH --partition=PARTITION
#SBATCH --job-name=hpcsignal-strong
#SBATCH --nodes=2
#SBATCH --exclusive
#SBATCH --ntasks-per-node=1
#SBATCH --time=02:00:00
set -euo pipefail
source "$SLURM_SUBMIT_DIR/slurm/site.sh"

study strong "${1:-runs/strong-$SLURM_JOB_ID}" --hours 24 "${@:2}"
