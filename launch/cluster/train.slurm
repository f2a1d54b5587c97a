#!/usr/bin/env bash
# Trains on all the tasks of an allocation, one for each GPU. It queues itself again when its time is nearly up.
#
#   sbatch --nodes=2 --ntasks-per-node=4 --gpus-per-node=4 launch/cluster/train.slurm \
#       --config=twin:paper --data=/shared/data --workdir=/shared/runs/twin
#
# Submit it with trajax's environment active. Data and work directory must be visible to all nodes.
#SBATCH --job-name=trajax-train
#SBATCH --time=04:00:00
#SBATCH --signal=TERM@180
#SBATCH --requeue
#SBATCH --open-mode=append
set -uo pipefail

hosts=()
if [ "${SLURM_NTASKS:-1}" -gt 1 ]; then hosts=(--coordinator=auto); fi

srun trajax train "${hosts[@]}" "$@"
status=$?
# 143 is trajax's status for "stopped by SIGTERM and saved". After scancel, this script is ended too and queues nothing.
if [ "$status" -eq 143 ]; then
  scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
