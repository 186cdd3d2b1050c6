#!/bin/bash
# A strong scaling study:  sbatch --nodes=4 slurm/strong.sbatch OUT [JOB] [flags of `hpcsignal scale`]
# It doubles the threads up to one node, and then the nodes. With no job, it times a day of a corridor.
#SBATCH --account=ACCOUNT
#SBATCH --partition=PARTITION
#SBATCH --job-name=hpcsignal-strong
#SBATCH --nodes=2
#SBATCH --exclusive
#SBATCH --ntasks-per-node=1
#SBATCH --time=02:00:00
set -euo pipefail
source "$SLURM_SUBMIT_DIR/slurm/site.sh"

out=${1:-runs/strong-$SLURM_JOB_ID}
if [[ $# -gt 1 && $2 != -* ]]; then
    scaling strong "$2" --out "$out" "${@:3}"
else
    scaling strong --out "$out" --hours 24 "${@:2}"
fi
