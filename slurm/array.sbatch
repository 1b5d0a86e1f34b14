#!/bin/bash
# An array whose tasks share an archive. The first to start makes the results and the plan.
#   job=$(sbatch --parsable slurm/array.sbatch archive.zarr [options of `wimf-hpc process`])
#   sbatch --dependency=afterany:$job slurm/finish.sbatch archive.wimf.zarr
# To run only some tasks again:
#   sbatch --array=3,7 slurm/array.sbatch archive.zarr
#SBATCH --job-name=wimf
#SBATCH --array=0-15
#SBATCH --cpus-per-task=1
#SBATCH --mem=2G
#SBATCH --time=2:00:00
# Shortly before the limit, store what is finished and go back into the queue.
#SBATCH --signal=B:USR1@30
#SBATCH --requeue
#SBATCH --open-mode=append

# The size of the whole array above. Slurm's own count changes when a few tasks are resubmitted.
tasks=16

# Activate the environment that has wimf-hpc here, unless it is active when you submit.

# Without exec the signal would stop at this shell.
exec wimf-hpc process "$@" --tasks "$tasks" --task "$SLURM_ARRAY_TASK_ID"
