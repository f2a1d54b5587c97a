#!/usr/bin/env bash
# Installs this checkout on all workers of an existing Cloud TPU VM, and trains on them together.
#
#   launch/cluster/train_tpu.sh NAME ZONE --config=twin:paper --data=gs://BUCKET/data --workdir=gs://BUCKET/runs/twin
#
# The workers need Python 3.11 or later (PYTHON names it). Run it again after a pre-emption, and training resumes.
set -euo pipefail
if [ "$#" -lt 3 ]; then
  echo "usage: $0 NAME ZONE TRAIN_FLAGS..." >&2
  exit 2
fi
name=$1 zone=$2
shift 2

on_all_workers() {
  gcloud compute tpus tpu-vm ssh "$name" --zone="$zone" --worker=all --command="$1"
}

scratch=$(mktemp -d)
trap 'rm -r "$scratch"' EXIT
git -C "$(dirname "$0")/../.." archive --prefix=trajax/ --output="$scratch/trajax.tar" HEAD
gcloud compute tpus tpu-vm scp "$scratch/trajax.tar" "$name:" --zone="$zone" --worker=all
on_all_workers "tar -xf trajax.tar && cd trajax && make install PYTHON=$(printf %q "${PYTHON:-python3}") \
  && .venv/bin/pip install --quiet --constraint constraints.txt 'jax[tpu]'"
on_all_workers "trajax/.venv/bin/trajax train --coordinator=auto $(printf '%q ' "$@")"
