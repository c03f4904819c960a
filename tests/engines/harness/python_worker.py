"""What a runner executes to start a Python worker under `--environment_type=PROCESS`.

It stands in for the boot program of Beam's container, without installing anything.
"""

import argparse
import json
import os
import shlex
import sys
from pathlib import Path

import grpc
from apache_beam.portability.api import beam_provision_api_pb2, beam_provision_api_pb2_grpc
from apache_beam.runners.worker import sdk_worker_main
from google.protobuf import json_format, text_format

from tests.engines.harness.downloads import CACHE
from tests.engines.harness.processes import REPOSITORY


def process_environment(directory: Path) -> list[str]:
    """Pipeline options for workers that run this interpreter and can import the test modules."""
    script = directory / "python-worker"
    script.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m {__name__} "$@"\n')
    script.chmod(0o755)
    variables = {
        "PYTHONPATH": str(REPOSITORY),
        "OPENBLAS_NUM_THREADS": "1",
        "NO_GCE_CHECK": "true",
        # Every job starts new workers, so keep their byte code even where that is switched off.
        "PYTHONDONTWRITEBYTECODE": "",
        "PYTHONPYCACHEPREFIX": str(CACHE / "pycache"),
    }
    config = json.dumps({"command": str(script), "env": variables})
    return ["--environment_type=PROCESS", f"--environment_config={config}"]


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--id", required=True)
    parser.add_argument("--provision_endpoint", required=True)
    arguments, _ = parser.parse_known_args()
    worker = arguments.id.strip("'")  # Prism quotes it, as if for a shell.
    with grpc.insecure_channel(arguments.provision_endpoint) as channel:
        provision = beam_provision_api_pb2_grpc.ProvisionServiceStub(channel).GetProvisionInfo(
            beam_provision_api_pb2.GetProvisionInfoRequest(), metadata=[("worker_id", worker)]
        )
    os.environ.update(
        WORKER_ID=worker,
        PIPELINE_OPTIONS=json_format.MessageToJson(provision.info.pipeline_options),
        RUNNER_CAPABILITIES=" ".join(provision.info.runner_capabilities),
        CONTROL_API_SERVICE_DESCRIPTOR=text_format.MessageToString(provision.info.control_endpoint),
        LOGGING_API_SERVICE_DESCRIPTOR=text_format.MessageToString(provision.info.logging_endpoint),
    )
    sdk_worker_main.main([])


if __name__ == "__main__":
    main()
