#!/bin/bash
# Install Debian's Slurm if it is missing, without starting its services.
set -euo pipefail
export PATH=$PATH:/usr/sbin
if command -v slurmctld slurmd munged sbatch ip | wc -l | grep -qx 5; then
    exit 0
fi
as_root=$([ "$(id -u)" = 0 ] || echo sudo)
$as_root apt-get update -qq
$as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
    slurm-wlm munge iproute2
