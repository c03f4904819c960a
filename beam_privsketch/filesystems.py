"""Local, gs:// and s3:// paths as Arrow file systems, for tables and coded blocks."""

import datetime
import functools
import os
import re

import pyarrow.fs

from beam_privsketch.errors import OptionError

SCHEME = re.compile(r"([a-zA-Z][a-zA-Z0-9+.-]+)://(.*)", re.DOTALL)

_RETRY_SECONDS = 20


@functools.cache
def _bucket_filesystem(scheme: str, bucket: str, endpoint: str | None) -> pyarrow.fs.FileSystem:
    settings = {}
    if endpoint:
        protocol, _, host = endpoint.rstrip("/").rpartition("://")
        settings = {"scheme": protocol or "http", "endpoint_override": host}
    if scheme == "gs":
        patience = datetime.timedelta(seconds=_RETRY_SECONDS)  # the default retries for 15 minutes
        return pyarrow.fs.GcsFileSystem(anonymous=bool(endpoint), retry_time_limit=patience, **settings)
    region = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
    if not region:
        region = "us-east-1" if endpoint else pyarrow.fs.resolve_s3_region(bucket)
    return pyarrow.fs.S3FileSystem(region=region, **settings)


def locate(path: str) -> tuple[pyarrow.fs.FileSystem, str]:
    """The file system that holds a path, and the path within it. Each worker makes its own."""
    remote = SCHEME.match(path)
    if not remote:
        return pyarrow.fs.LocalFileSystem(), path
    scheme, inner = remote.groups()
    if scheme == "gs":
        endpoint = os.environ.get("STORAGE_EMULATOR_HOST")
    else:
        endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    return _bucket_filesystem(scheme, inner.partition("/")[0], endpoint), inner


def absolute(path: str) -> str:
    """A checked path that means the same on a worker in another directory."""
    remote = SCHEME.match(path)
    if remote and remote[1] in ("gs", "s3"):
        if not re.fullmatch(r"[\w.-]+", remote[2].partition("/")[0]):
            raise OptionError(f"{path} must name one bucket, with no wildcard in its name.")
        return path.rstrip("/")
    if remote and remote[1] != "file":
        raise OptionError(f"Cannot use {remote[1]}:// paths. Give a local path, gs:// or s3://.")
    return os.path.abspath(os.path.expanduser(remote[2] if remote else path))
