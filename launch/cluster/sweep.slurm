#!/usr/bin/env bash
# Divides a sweep among an array of jobs that counts from 0. Each job gathers all runs that are finished when it ends.
#
#   sbatch --array=0-7 --gpus=1 launch/cluster/sweep.slurm \
#       --experiment=twin_ablations --preset=paper --data=/shared/data --out=/shared/sweeps/twin
#SBATCH --job-name=trajax-sweep
#SBATCH --time=04:00:00
#SBATCH --cpus-per-task=8
#SBATCH --signal=TERM@180
#SBATCH --requeue
#SBATCH --open-mode=append
set -uo pipefail

# Some versions of srun do not inherit --cpus-per-task from sbatch.
srun --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" trajax sweep --jobs="${SLURM_ARRAY_TASK_COUNT:-1}" --job="${SLURM_ARRAY_TASK_ID:-0}" "$@"
status=$?
if [ "$status" -eq 143 ]; then
  scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
