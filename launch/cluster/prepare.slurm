#!/usr/bin/env bash
# Prepares a source with an array of jobs that counts from 0, and one more job that joins their work.
#
#   flags="--source=/shared/highD --out=/shared/data"
#   array=$(sbatch --parsable --array=0-15 launch/cluster/prepare.slurm $flags)
#   sbatch --dependency=afterok:"$array" launch/cluster/prepare.slurm $flags
#SBATCH --job-name=trajax-prepare
#SBATCH --time=02:00:00
#SBATCH --cpus-per-task=2
set -euo pipefail

exec trajax prepare --jobs="${SLURM_ARRAY_TASK_COUNT:-1}" --job="${SLURM_ARRAY_TASK_ID:-0}" "$@"
