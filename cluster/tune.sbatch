#!/bin/bash
# A tuning on the cores of one node. Submit it again to go on from its journal.
#   sbatch --cpus-per-task=16 cluster/tune.sbatch STUDY [-o DIR]
# For more cores than the trials of a batch can fill, raise `batch` in the study's [tune].
# `robust` must be on the PATH when you submit.
#SBATCH --job-name=robust-tune
#SBATCH --nodes=1
#SBATCH --cpus-per-task=2
#SBATCH --mem-per-cpu=1G
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=robust-%j.log

exec robust tune "$@"
