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

# Each core gets half an hour of traffic, or less if all together would pass a scenario's 240 hours.
cores=$((SLURM_JOB_NUM_NODES * TASKS_A_NODE * THREADS))
thousandths=$((cores > 480 ? 240000 / cores : 500))
scaling weak --out "${1:-runs/weak-$SLURM_JOB_ID}" --hours "$(printf '0.%03d' "$thousandths")" "${@:2}"
