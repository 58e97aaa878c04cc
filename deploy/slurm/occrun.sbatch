#!/bin/sh
# Runs a program on every allocated machine, with a thread for each CPU granted there:
#   sbatch --nodes=4 --cpus-per-task=16 deploy/slurm/occrun.sbatch examples/farm.occ
#SBATCH --job-name=occrun
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --time=00:10:00

exec occrun --slurm "$@"
