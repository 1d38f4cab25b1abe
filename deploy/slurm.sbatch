#!/usr/bin/env bash
# Runs one job with a worker on each node of the allocation. `kith` must be on the PATH, and the
# current folder on a file system that the nodes share.
#
#   sbatch --nodes=8 deploy/slurm.sbatch knn vectors.npy -k 15 -o graph.npz
#
#SBATCH --job-name=kith
#SBATCH --ntasks-per-node=1
#SBATCH --exclusive
set -euo pipefail

folder=$(mktemp -d "$PWD/kith-$SLURM_JOB_ID.XXXXXX")
cluster=$folder/cluster.toml
port=$((20000 + SLURM_JOB_ID % 10000))

kith credentials -o "$folder/worker.pem" --cluster "$cluster"
srun --no-kill --kill-on-bad-exit=0 --cpu-bind=none \
    kith worker --listen "0.0.0.0:$port" --credentials "$folder/worker.pem" &
workers=$!
trap 'kill "$workers"; rm -rf "$folder"' EXIT

scontrol show hostnames "$SLURM_JOB_NODELIST" | sed "s/\$/:$port/" >"$folder/hosts"
for _ in {1..30}; do
    sleep 2
    if kith setup --hosts "$folder/hosts" --cluster "$cluster"; then
        break
    fi
done
kith "$@" --cluster "$cluster"
