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
import time
import uuid
from pathlib import Path

import pytest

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
    "node.id": 1,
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


def wait_for(condition, what, timeout=180, pause=0.05):
    """Return the condition's first true value. The limit only bounds a failure."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(pause)
    return value


def _call(command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, f"{command[0]} failed:\n{(done.stdout + done.stderr)[-3000:]}"


class Broker:
    """One node. A ``secured`` one also has listeners for SASL and mutual TLS, and checks ACLs.

    ``quick`` trades the JVM's top speed for a cheap start: right for tests, wrong for benchmarks.
    """

    def __init__(self, folder, port=None, secured=False, quick=True):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        plain, controller, sasl, tls = free_ports(4)
        self.address = f"127.0.0.1:{port or plain}"
        self.sasl_address = f"127.0.0.1:{sasl}"
        self.tls_address = f"127.0.0.1:{tls}"
        self.process = None
        self._admin = None
        self._java = ["java", "-Xmx1g", "-XX:+UseSerialGC", "-XX:-UsePerfData", "-cp", f"{JARS}/*"]
        if quick:
            self._java.append("-XX:TieredStopAtLevel=1")

        listeners = f"PLAINTEXT://{self.address}"
        settings = {**_SETTINGS, "log.dirs": "data"}
        users = []
        if secured:
            listeners += f",SASL_SSL://{self.sasl_address},SSL://{self.tls_address}"
            settings |= self._security()
            for user, bits in ("admin", 256), ("admin", 512), ("guest", 256):
                users += ["--add-scram", f"SCRAM-SHA-{bits}=[name={user},password={PASSWORD}]"]
        settings["controller.quorum.voters"] = f"1@127.0.0.1:{controller}"
        settings["advertised.listeners"] = listeners
        settings["listeners"] = f"{listeners},CONTROLLER://127.0.0.1:{controller}"
        lines = "".join(f"{name}={value}\n" for name, value in settings.items())
        (self.folder / "server.properties").write_text(lines)
        fetch_jars()
        cluster = base64.urlsafe_b64encode(b"\0" + os.urandom(15)).decode().rstrip("=")
        tool = ["kafka.tools.StorageTool", "format", "-t", cluster, "-c", "server.properties"]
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
        return {
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": "keystore.pem",
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": "ca.pem",
            "listener.name.ssl.ssl.client.auth": "required",
            "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
            "listener.name.sasl_ssl.plain.sasl.jaas.config": plain,
            "listener.name.sasl_ssl.scram-sha-256.sasl.jaas.config": scram,
            "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": scram,
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS;User:admin;User:CN=client",
        }

    def start(self):
        """Start, or start again on the same data, and wait until the broker serves."""
        log = self.folder / "broker.log"
        with log.open("w") as out:
            self.process = subprocess.Popen(
                [*self._java, "kafka.Kafka", "server.properties"],
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=out,
            )

        def started():
            text = log.read_text(errors="replace")
            assert self.process.poll() is None, f"the broker did not start:\n{text[-3000:]}"
            return "Kafka Server started" in text

        try:
            wait_for(started, "the broker to start", timeout=600, pause=0.2)
        except BaseException:
            self.kill()
            raise
        return self

    def kill(self):
        if self._admin is not None:
            self._admin.close()
            self._admin = None
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()
        shutil.rmtree(self.folder / "data", ignore_errors=True)

    @property
    def admin(self):
        from kafka import KafkaAdminClient

        if self._admin is None:
            self._admin = KafkaAdminClient(bootstrap_servers=self.address)
        return self._admin

    def url(self, topic):
        return f"kafka://{self.address}/{topic}"

    def topic(self, partitions=1, name=None, **configs):
        """Create a topic and return its name. In ``configs``, underscores stand for dots."""
        name = name or f"t{uuid.uuid4().hex[:8]}"
        configs = {key.replace("_", "."): str(value) for key, value in configs.items()}
        topic = {"num_partitions": partitions, "configs": configs}
        self.admin.create_topics({name: topic}, wait_for_metadata=True)
        return name

    def write(self, topic, messages, **options):
        """Send ``(key, value)`` pairs to the partitions that Java's producer would choose."""
        from confluent_kafka import Producer

        failures = []
        settings = {"partitioner": "murmur2_random", "enable.idempotence": True, "log_level": 0}
        producer = Producer({"bootstrap.servers": self.address, **settings})
        producer.list_topics(topic, 120)
        for count, (key, value) in enumerate(messages, 1):
            producer.produce(topic, value, key, callback=lambda e, _: failures.append(e), **options)
            if count % 50_000 == 0:
                producer.flush(180)
        assert producer.flush(180) == 0
        assert not any(failures), next(filter(None, failures))

    def read(self, topic):
        """The committed messages, as confluent-kafka gives them, partition after partition."""
        from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, TopicPartition

        settings = {"enable.partition.eof": True, "enable.auto.commit": False, "log_level": 0}
        settings |= {"group.id": "reader", "fetch.wait.max.ms": 10}
        consumer = Consumer({"bootstrap.servers": self.address, **settings})
        try:
            unread = set(consumer.list_topics(topic, 120).topics[topic].partitions)
            consumer.assign([TopicPartition(topic, p, OFFSET_BEGINNING) for p in unread])
            found = []

            def at_end():
                for message in consumer.consume(100_000, 0.02):
                    if message.error() is None:
                        found.append(message)
                    elif message.error().code() == KafkaError._PARTITION_EOF:
                        unread.discard(message.partition())
                return not unread

            wait_for(at_end, f"the end of {topic}", pause=0)
        finally:
            consumer.close()
        return sorted(found, key=lambda message: message.partition())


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
    with tempfile.TemporaryDirectory() as folder, Broker(folder, 19092, quick=False) as running:
        print(f"Kafka {VERSION} is at kafka://{running.address}. Ctrl-C stops it.", flush=True)
        try:
            running.process.wait()
        except KeyboardInterrupt:
            return
        sys.exit("the broker has stopped")


if __name__ == "__main__":
    main()
