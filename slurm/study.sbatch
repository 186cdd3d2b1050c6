#!/bin/bash
# A whole study:  sbatch --nodes=4 slurm/study.sbatch STUDY OUT [flags of `hpcsignal study`]
# It starts a rank on each core. Two minutes before the limit, the runs under way are checkpointed,
# and the job queues again to do the rest. Do not pass --fresh.
#SBATCH --account=ACCOUNT
#SBATCH --partition=PARTITION
#SBATCH --job-name=hpcsignal-study
#SBATCH --nodes=2
#SBATCH --exclusive
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
# Separate runs use cores better than one run's threads do.
export SLURM_NTASKS_PER_NODE=${SLURM_NTASKS_PER_NODE:-$((SLURM_CPUS_ON_NODE / ${SLURM_CPUS_PER_TASK:-1}))}
source "$SLURM_SUBMIT_DIR/slurm/site.sh"

out=${2:-runs/study-$SLURM_JOB_ID}
progress() {
    # The runs that are done, and the work kept of those under way.
    { grep -s '"status": "done"' "$out/ledger.jsonl" || true; } | wc -l
    batches_in "$out"/runs/*/summary.json
}

requeuing launch --ntasks=$((SLURM_JOB_NUM_NODES * TASKS_A_NODE)) --ntasks-per-node="$TASKS_A_NODE" \
    "$PYTHON" -m hpcsignal study "${1:-jobs/studies/methods.toml}" --out "$out" "${@:3}"
