#!/bin/bash
# An import of traces:  sbatch --nodes=2 slurm/traces.sbatch TRACES MAP OUT [flags of `hpcsignal import traces`]
# TRACES is a file or a folder. The ranks share the points through OUT, which every node has to reach.
#SBATCH --account=ACCOUNT
#SBATCH --partition=PARTITION
#SBATCH --job-name=hpcsignal-traces
#SBATCH --nodes=2
#SBATCH --exclusive
#SBATCH --time=01:00:00
set -euo pipefail
source "$SLURM_SUBMIT_DIR/slurm/site.sh"

usage="usage: sbatch slurm/traces.sbatch TRACES MAP OUT"
# Reading text keeps Python's lock, so each core gets a rank of its own.
"${SRUN[@]}" --ntasks-per-node="${SLURM_NTASKS_PER_NODE:-$SLURM_CPUS_ON_NODE}" --cpus-per-task=1 \
    "$PYTHON" -m hpcsignal import traces "${1:?$usage}" --map "${2:?$usage}" --out "${3:?$usage}" "${@:4}"
