#!/bin/sh
# Run `privsketch release` or `privsketch window` on a Flink cluster, through Beam's job server.
#
#   templates/flink/submit.sh window kafka://broker:9092/events --output s3://bucket/store ...
#
# JOB_ENDPOINT  Beam's Flink job server (localhost:8099)
# PARALLELISM   task slots for the job (2)
# WORKER_POOL   where a task manager finds the container built from ./Dockerfile (localhost:50000)
# PYTHON        an interpreter that has beam-privsketch (python3)
#
# Any flag given here overrides the same flag below.
set -eu

case "${1-}" in
release | window) ;;
*)
  echo "usage: $0 release|window INPUT [OPTION]..." >&2
  exit 2
  ;;
esac
case " $* " in
*" kafka://"*) recovery=--checkpointing_interval=10000 ;;
*) recovery="--number_of_execution_retries=3 --execution_retry_delay=10000" ;;
esac
command=$1
shift

# shellcheck disable=SC2086  # $recovery is a list of flags
exec "${PYTHON:-python3}" -m beam_privsketch "$command" \
  --runner=PortableRunner \
  --job_endpoint="${JOB_ENDPOINT:-localhost:8099}" \
  --parallelism="${PARALLELISM:-2}" \
  --environment_type=EXTERNAL \
  --environment_config="${WORKER_POOL:-localhost:50000}" \
  $recovery "$@"
