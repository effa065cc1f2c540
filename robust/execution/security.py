"""Keys for one run. Its scheduler and workers speak TLS, and accept only a peer that has the same key."""

import contextlib
import datetime
import shlex
import tempfile
from collections.abc import Iterator
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from distributed.security import Security

# Dask opens an HTTP port even with no dashboard. Its pages need no key, and one of them is a proxy.
NO_PAGES: dict[str, list[str]] = {"distributed.scheduler.http.routes": [], "distributed.worker.http.routes": []}


def _new_keys() -> tuple[str, str]:
    """A certificate and its key. Dask's own hold only from this second, which a node with a slow clock refuses."""
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "robust")])
    now = datetime.datetime.now(datetime.UTC)
    certificate = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=now - datetime.timedelta(days=2),
        not_valid_after=now + datetime.timedelta(days=365),
    ).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return certificate.public_bytes(pem).decode(), secret.decode()


def _security(certificate: str, key: str) -> Security:
    roles = ("client", "scheduler", "worker")
    certificates = {f"tls_{role}_cert": certificate for role in roles}
    keys = {f"tls_{role}_key": key for role in roles}
    return Security(require_encryption=True, tls_ca_file=certificate, **certificates, **keys)


def keys_in_memory() -> Security:
    """For processes that this one starts."""
    return _security(*_new_keys())


@contextlib.contextmanager
def keys_in_files(shared: Path) -> Iterator[Security]:
    """For jobs: in a new folder within `shared`, which only its owner can enter. A job script shows only the paths."""
    shared.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".keys-", dir=shared.absolute(), ignore_cleanup_errors=True) as folder:
        paths = [Path(folder, "certificate.pem"), Path(folder, "key.pem")]
        for path, text in zip(paths, _new_keys(), strict=True):
            path.touch(0o600)
            path.write_text(text, encoding="ascii")
        yield _security(*map(str, paths))


def worker_arguments(security: Security) -> list[str]:
    """For a job script. dask-jobqueue would not quote the paths."""
    files = security.get_tls_config_for_role("worker")
    return [f"--tls-{name.replace('_', '-')} {shlex.quote(files[name])}" for name in ("ca_file", "cert", "key")]
