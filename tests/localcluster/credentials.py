"""Keys and kubeconfigs of the local control plane."""

import base64
import datetime
import ipaddress

import yaml
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tests.localcluster.processes import LOOPBACK


def write_key(path):
    key = ec.generate_private_key(ec.SECP256R1())
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    path.write_bytes(key.private_bytes(pem, serialization.PrivateFormat.TraditionalOpenSSL, plain))
    return key


def write_loopback_certificate(certificate_path, key_path, *other_addresses):
    key = write_key(key_path)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "local-cluster")])
    now = datetime.datetime.now(datetime.UTC)
    valid = (now - datetime.timedelta(hours=1), now + datetime.timedelta(days=365))
    addresses = [x509.IPAddress(ipaddress.ip_address(each)) for each in (LOOPBACK, *other_addresses)]
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number(), *valid)
        .add_extension(x509.SubjectAlternativeName(addresses), critical=False)
        .add_extension(x509.BasicConstraints(ca=True, path_length=None), critical=True)  # it is its own authority
        .sign(key, hashes.SHA256())
    )
    certificate_path.write_bytes(certificate.public_bytes(serialization.Encoding.PEM))


def write_client_certificate(folder, user, pki):
    """The paths of a certificate and a key with which the API server takes the caller for this user."""
    authority = x509.load_pem_x509_certificate((pki / "server.crt").read_bytes())
    signer = serialization.load_pem_private_key((pki / "server.key").read_bytes(), None)
    paths = folder / f"{user}.crt", folder / f"{user}.key"
    name, key = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, user)]), write_key(paths[1])
    valid = authority.not_valid_before_utc, authority.not_valid_after_utc
    builder = x509.CertificateBuilder(authority.subject, name, key.public_key(), x509.random_serial_number(), *valid)
    paths[0].write_bytes(builder.sign(signer, hashes.SHA256()).public_bytes(serialization.Encoding.PEM))
    return paths


def write_kubeconfig(path, server, authority, token):
    cluster = {"server": server, "certificate-authority-data": base64.b64encode(authority).decode()}
    config = {
        "apiVersion": "v1",
        "kind": "Config",
        "clusters": [{"name": "local", "cluster": cluster}],
        "users": [{"name": "local", "user": {"token": token}}],
        "contexts": [{"name": "local", "context": {"cluster": "local", "user": "local"}}],
        "current-context": "local",
    }
    path.touch(mode=0o600)
    path.write_text(yaml.safe_dump(config))
    return path
