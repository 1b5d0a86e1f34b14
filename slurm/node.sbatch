#!/bin/bash
# One job, with a worker on each of its cores. Submit it again to go on after a time limit.
#   sbatch slurm/node.sbatch archive.zarr [options of `wimf-hpc process`]
#SBATCH --job-name=wimf
#SBATCH --cpus-per-task=16
#SBATCH --mem=16G
#SBATCH --time=4:00:00
# Shortly before the limit, store what is finished and exit with 75.
#SBATCH --signal=B:USR1@30

# Activate the environment that has wimf-hpc here, unless it is active when you submit.

# Without exec the signal would stop at this shell.
exec wimf-hpc process "$@"
