#!/usr/bin/env bash
# One worker for each task of a job array. For eight of them:
#   sbatch --array=1-8 deploy/workers.sbatch ~/.config/paretoq/worker.env
# That file sets PARETOQ_BROKER, and for dose cases PARETOQ_SERVER and a worker's PARETOQ_TOKEN.
# Ten minutes before its time is up, a worker takes no more work and finishes what it has.
#SBATCH --job-name=paretoq
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=16
#SBATCH --mem-per-cpu=4G
#SBATCH --time=24:00:00
#SBATCH --signal=B:TERM@600
#SBATCH --requeue
set -euo pipefail

set -a
# shellcheck source=/dev/null
source "${1:?name the file that sets PARETOQ_BROKER}"
PARETOQ_CASES=${PARETOQ_CASES:-${TMPDIR:-/tmp}/paretoq-cases-$UID}
set +a
umask 077

# A slot's solver may have its core's memory, less what the slot itself needs.
memory=$((${SLURM_MEM_PER_CPU:-4096} - 256))
exec paretoq worker --concurrency "${SLURM_CPUS_PER_TASK:-1}" --memory "$memory"
