#!/bin/bash
# Sums up an array. It exits with 0 if all is done, 1 if some measurements failed, and 75 if some
# are left. Depend on the array with afterany: with afterok, one failed task blocks it for ever.
#   sbatch --dependency=afterany:ARRAY_JOB_ID slurm/finish.sbatch archive.wimf.zarr
#SBATCH --job-name=wimf-finish
#SBATCH --mem=1G
#SBATCH --time=10
##SBATCH --mail-type=FAIL

exec wimf-hpc inspect "$1" --check
