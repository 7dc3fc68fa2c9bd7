#!/usr/bin/env bash
# One worker for each task of a job array. For eight of them:
#   sbatch --array=1-8 --mem-per-cpu=4G deploy/workers.sbatch ~/.config/paretoq/worker.env
# That file sets PARETOQ_BROKER, and for dose cases PARETOQ_SERVER and a worker's PARETOQ_TOKEN.
# Before its time is up, a worker finishes its solves and puts its job back into the queue.
# It ends for good when its broker has been away for an hour, or after PARETOQ_IDLE_EXIT seconds
# without work, if the file sets that.
#SBATCH --job-name=paretoq
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=16
#SBATCH --time=24:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

set -a
# shellcheck source=/dev/null
source "${1:?name the file that sets PARETOQ_BROKER}"
PARETOQ_CASES=${PARETOQ_CASES:-${TMPDIR:-/tmp}/paretoq-cases-$UID}
set +a
umask 077

exec paretoq worker --slurm --broker-exit 3600
