#!/bin/bash
# A weak scaling study:  sbatch --nodes=4 slurm/weak.sbatch OUT [flags of `hpcsignal scale`]
# It doubles the threads up to one node, and then the nodes.
#SBATCH --account=ACCOUNT
#SBATCH --partition=PARTITION
#SBATCH --job-name=hpcsignal-weak
#SBATCH --nodes=2
#SBATCH --exclusive
#SBATCH --ntasks-per-node=1
#SBATCH --time=02:00:00
set -euo pipefail
source "$SLURM_SUBMIT_DIR/slurm/site.sh"

study weak "${1:-runs/weak-$SLURM_JOB_ID}" --hours 0.5 "${@:2}"
