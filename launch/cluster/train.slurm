#!/usr/bin/env bash
# Trains on all the tasks of an allocation. It queues itself again when its time is nearly up.
#
#   flags="--config=twin:paper --data=/shared/data --workdir=/shared/runs/twin"
#   # One task a GPU:
#   sbatch --nodes=2 --ntasks-per-node=4 --gpus-per-node=4 launch/cluster/train.slurm $flags
#   # One task a node, which uses all its GPUs:
#   sbatch --nodes=2 --ntasks-per-node=1 --gpus-per-node=4 --cpus-per-task=32 launch/cluster/train.slurm $flags
#
# A task makes its batches on the CPUs that it is given. Allow about eight for each of its GPUs.
# Submit it with trajax's environment active. Data and work directory must be visible to all nodes.
#SBATCH --job-name=trajax-train
#SBATCH --time=04:00:00
#SBATCH --cpus-per-task=8
#SBATCH --signal=TERM@180
#SBATCH --requeue
#SBATCH --open-mode=append
set -uo pipefail

hosts=()
if [ "${SLURM_NTASKS:-1}" -gt 1 ]; then hosts=(--coordinator=auto); fi

# Some versions of srun do not inherit --cpus-per-task from sbatch.
srun --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" trajax train "${hosts[@]}" "$@"
status=$?
# 143 is trajax's status for "stopped by SIGTERM and saved". After scancel, this script is ended too and queues nothing.
if [ "$status" -eq 143 ]; then
  scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
