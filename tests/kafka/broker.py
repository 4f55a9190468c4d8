"""A real Apache Kafka broker on loopback, from Maven's jars. It needs Java 17 and Maven.

``python -m tests.kafka.broker`` runs one on 127.0.0.1:19092 until it is interrupted. Tests get
their own, on free ports, by importing the ``broker`` fixture.
"""

import base64
import fcntl
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import uuid
from pathlib import Path
from typing import NamedTuple

import pytest

from tests.kafka.servers import Servers
from tests.kafka.servers import wait_for as wait_for

VERSION = "4.4.0"
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "streamvol"
JARS = CACHE / f"kafka-{VERSION}"
ADVICE = "install Java 17 or later and Maven (apt install default-jre-headless maven)"

PASSWORD = "correct-horse-7Qx"
"""Of both users of a secured broker: ``admin`` may do anything, ``guest`` what ACLs allow."""

_POM = """<project><modelVersion>4.0.0</modelVersion>
<groupId>streamvol</groupId><artifactId>broker</artifactId><version>1</version><dependencies>
<dependency><groupId>org.apache.kafka</groupId><artifactId>{artifact}</artifactId>
<version>{version}</version></dependency>
<dependency><groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId>
<version>1.7.36</version></dependency></dependencies></project>"""

_SETTINGS = {
    "process.roles": "broker,controller",
    "controller.listener.names": "CONTROLLER",
    "listener.security.protocol.map": (
        "CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SSL:SSL,SASL_SSL:SASL_SSL"
    ),
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 500,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "auto.create.topics.enable": "false",
    # After a kill, the new broker has to wait out the session of the old one.
    "broker.heartbeat.interval.ms": 400,
    "broker.session.timeout.ms": 4000,
    "log.cleaner.backoff.ms": 1000,
    "log.cleaner.dedupe.buffer.size": 16 << 20,
    "log.index.size.max.bytes": 1 << 20,
}


def available():
    return bool(shutil.which("java") and (JARS.exists() or shutil.which("mvn")))


def fetch_jars(artifact="kafka_2.13", jars=JARS):
    """Download the broker, or another part of Kafka, once for all checkouts."""
    CACHE.mkdir(parents=True, exist_ok=True)
    with open(CACHE / "kafka.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if jars.exists():
            return
        with tempfile.TemporaryDirectory(dir=CACHE) as folder:
            Path(folder, "pom.xml").write_text(_POM.format(artifact=artifact, version=VERSION))
            _call(
                ["mvn", "-q", "-B", "dependency:copy-dependencies", "-DoutputDirectory=libs"],
                folder,
            )
            Path(folder, "libs").rename(jars)


def free_ports(count):
    """Ports below the ephemeral range, which no client can take while the broker is down."""
    found = []
    port = 20000 + uuid.uuid4().int % 10000
    while len(found) < count:
        port += 1
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        found.append(port)
    return found


def _call(command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, f"{command[0]} failed:\n{(done.stdout + done.stderr)[-3000:]}"


def new_cluster_id():
    return base64.urlsafe_b64encode(b"\0" + os.urandom(15)).decode().rstrip("=")


class Place(NamedTuple):
    cluster: str
    node: int  # Counted from 1.
    controllers: list[int]  # Each node's port.


class Broker(Servers):
    """One node. A ``secured`` one also has listeners for SASL and mutual TLS, and checks ACLs.

    ``quick`` trades the JVM's top speed for a cheap start: right for tests, wrong for benchmarks.
    ``overrides`` are broker settings, and ``place`` is a `Place` in a cluster.
    """

    def __init__(self, folder, port=None, secured=False, quick=True, overrides=(), place=None):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        plain, controller, sasl, tls = free_ports(4)
        place = place or Place(new_cluster_id(), 1, [controller])
        self.address = f"127.0.0.1:{port or plain}"
        self.sasl_address = f"127.0.0.1:{sasl}"
        self.tls_address = f"127.0.0.1:{tls}"
        self.process = None
        self._java = ["java", "-XX:+UseSerialGC", "-XX:-UsePerfData", "-cp", f"{JARS}/*"]
        self._java.append("-Xmx400m" if len(place.controllers) > 1 else "-Xmx1g")
        if quick:
            self._java.append("-XX:TieredStopAtLevel=1")

        listeners = f"PLAINTEXT://{self.address}"
        settings = {**_SETTINGS, "log.dirs": "data", "node.id": place.node, **dict(overrides)}
        users = []
        if secured:
            listeners += f",SASL_SSL://{self.sasl_address},SSL://{self.tls_address}"
            settings |= self._security()
            for user, bits in ("admin", 256), ("admin", 512), ("guest", 256):
                users += ["--add-scram", f"SCRAM-SHA-{bits}=[name={user},password={PASSWORD}]"]
        voters = (f"{node}@127.0.0.1:{at}" for node, at in enumerate(place.controllers, 1))
        settings["controller.quorum.voters"] = ",".join(voters)
        controller = place.controllers[place.node - 1]
        settings["advertised.listeners"] = listeners
        settings["listeners"] = f"{listeners},CONTROLLER://127.0.0.1:{controller}"
        lines = "".join(f"{name}={value}\n" for name, value in settings.items())
        (self.folder / "server.properties").write_text(lines)
        fetch_jars()
        tool = ["kafka.tools.StorageTool", "format", "-t", place.cluster, "-c", "server.properties"]
        _call([*self._java, *tool, *users], self.folder)

    def _security(self):
        """Make an authority (ca.pem), and certificates for the broker and for a client."""
        new = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
        ca = "-subj /CN=ca -keyout ca.key -out ca.pem -addext keyUsage=keyCertSign"
        _call(f"{new} {ca}".split(), self.folder)
        for name in "broker", "client":
            leaf = (
                f"-subj /CN={name} -keyout {name}.key -out {name}.pem -CA ca.pem -CAkey ca.key "
                "-addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1"
            )
            _call(f"{new} {leaf}".split(), self.folder)
        parts = [(self.folder / name).read_text() for name in ("broker.key", "broker.pem")]
        (self.folder / "keystore.pem").write_text("".join(parts))
        modules = "org.apache.kafka.common.security"
        scram = f"{modules}.scram.ScramLoginModule required;"
        plain = f'{modules}.plain.PlainLoginModule required user_admin="{PASSWORD}";'
        oauth = (
            f"{modules}.oauthbearer.OAuthBearerLoginModule required "
            'unsecuredLoginStringClaim_sub="admin" unsecuredValidatorRequiredScope="kafka" '
            'unsecuredValidatorAllowableClockSkewMs="0";'
        )
        return {
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": "keystore.pem",
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": "ca.pem",
            "listener.name.ssl.ssl.client.auth": "required",
            "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER",
            "listener.name.sasl_ssl.plain.sasl.jaas.config": plain,
            "listener.name.sasl_ssl.scram-sha-256.sasl.jaas.config": scram,
            "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": scram,
            # It takes unsigned tokens with the scope "kafka", and ends a session with its token.
            "listener.name.sasl_ssl.oauthbearer.sasl.jaas.config": oauth,
            "listener.name.sasl_ssl.oauthbearer.connections.max.reauth.ms": 3_600_000,
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS;User:admin;User:CN=client",
        }

    def start(self):
        """Start, or start again on the same data, and wait until the broker serves."""
        self.launch()
        return self.await_start()

    def launch(self):
        with (self.folder / "broker.log").open("w") as out:
            self.process = subprocess.Popen(
                [*self._java, "kafka.Kafka", "server.properties"],
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=out,
            )

    def await_start(self):
        def started():
            text = (self.folder / "broker.log").read_text(errors="replace")
            assert self.process.poll() is None, f"the broker did not start:\n{text[-3000:]}"
            return "Kafka Server started" in text

        try:
            wait_for(started, "the broker to start", timeout=600, pause=0.2)
        except BaseException:
            self.kill()
            raise
        return self

    def kill(self):
        self.drop_admin(of_all_threads=True)
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()
        shutil.rmtree(self.folder / "data", ignore_errors=True)


@pytest.fixture(scope="session")
def broker(tmp_path_factory, missing):
    if not available():
        missing(ADVICE)
    if not shutil.which("openssl"):
        missing("install openssl")
    with Broker(tmp_path_factory.mktemp("broker"), secured=True) as running:
        yield running


def main():
    if not available():
        sys.exit(ADVICE)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    usual = {"auto.create.topics.enable": "true"}  # So that any producer can bring a feed.
    with (
        tempfile.TemporaryDirectory() as folder,
        Broker(folder, 19092, quick=False, overrides=usual) as running,
    ):
        print(f"Kafka {VERSION} is at kafka://{running.address}. Ctrl-C stops it.", flush=True)
        try:
            running.process.wait()
        except KeyboardInterrupt:
            return
        sys.exit("the broker has stopped")


if __name__ == "__main__":
    main()
