"""The two kinds of Kafka failure: one is retried, and the other needs a person."""

from streamvol.errors import StreamvolError


class TransientError(StreamvolError):
    """An outage, a rebalance or a timeout. New clients and a restore will put it right."""


class RebalancedError(TransientError):
    """The group has moved on, and the worker's partitions may be another's by now."""


class FencedError(RebalancedError):
    """The group knows this worker's ``--instance`` under another member id."""


class RefusedError(StreamvolError):
    """The cluster has turned something down, and would do so again."""


class AuthorizationError(RefusedError):
    """The user lacks an ACL."""


class TopicSettingsError(RefusedError):
    """The cluster does not allow a topic with these settings."""


def error_named(name: str, detail: str, mechanism: str | None) -> StreamvolError:
    """The error to raise for a protocol error of this name. Unknown ones are retried."""
    if name == "SASL_AUTHENTICATION_FAILED" and mechanism in _LOGIN_ADVICE:
        return RefusedError(_LOGIN_ADVICE[mechanism].format(detail))
    if name in _ACLS:
        return AuthorizationError(f"Kafka denies access ({detail}). Ask for {_ACLS[name]}")
    if name in _ADVICE:
        kind = TopicSettingsError if name in _ABOUT_SETTINGS else RefusedError
        return kind(_ADVICE[name].format(detail))
    return _RETRIED.get(name, TransientError)(detail)


def no_coordinator(error: TransientError, what: str, topic_setting: str) -> TransientError:
    """A failure to reach a coordinator, with what a new cluster most often lacks."""
    return TransientError(
        f"no answer from the {what} coordinator: {error}. "
        f"A cluster has none while it has fewer brokers than its {topic_setting}"
    )


_RETRIED = {
    "ILLEGAL_GENERATION": RebalancedError,
    "UNKNOWN_MEMBER_ID": RebalancedError,
    "FENCED_INSTANCE_ID": FencedError,
}
_ABOUT_SETTINGS = ("INVALID_CONFIG", "POLICY_VIOLATION", "INVALID_REQUEST")
_ACLS = {
    "TOPIC_AUTHORIZATION_FAILED": (
        "Read on the input topic, Write on the output and dead-letter topics, "
        "and both on the state topic"
    ),
    "GROUP_AUTHORIZATION_FAILED": "Read on the group",
    "TRANSACTIONAL_ID_AUTHORIZATION_FAILED": (
        "Write on the transactional ids that begin with the group's name "
        "(without a group, with 'streamvol')"
    ),
    "CLUSTER_AUTHORIZATION_FAILED": "Write on the topics and IdempotentWrite on the cluster",
}
_LOGIN_ADVICE: dict[str | None, str] = {
    "OAUTHBEARER": (
        "Kafka rejected the token ({}). "
        "Check that the brokers accept its issuer, audience, scope and extensions"
    ),
    "AWS_MSK_IAM": (
        "Kafka rejected the AWS identity ({}). "
        "Check the region, and that its policy allows kafka-cluster:Connect"
    ),
    "GSSAPI": "Kafka rejected the Kerberos ticket ({})",
}
_TOO_LARGE = "a message is too large for its topic ({}). Raise the topic's max.message.bytes"
_TOO_OLD = "the brokers lack a feature ({}). They must have the transactions of Kafka 2.5 or later"
_ADVICE = {
    "SASL_AUTHENTICATION_FAILED": (
        "Kafka rejected the user name or the password ({}). "
        "Check sasl.username, sasl.password and sasl.mechanism"
    ),
    "UNSUPPORTED_SASL_MECHANISM": "Kafka does not offer this sasl.mechanism ({})",
    "INCONSISTENT_GROUP_PROTOCOL": "another application uses this group ({}). Change --group",
    "INVALID_SESSION_TIMEOUT": "the brokers do not allow this session.timeout.ms ({})",
    "INVALID_TRANSACTION_TIMEOUT": "the brokers do not allow this transaction.timeout.ms ({})",
    "MSG_SIZE_TOO_LARGE": _TOO_LARGE,
    "RECORD_LIST_TOO_LARGE": _TOO_LARGE,
    "INVALID_RECORD": "the topic does not accept a message ({}). Check its settings",
    "POLICY_VIOLATION": "the cluster's policy forbids it ({})",
    "INVALID_REPLICATION_FACTOR": (
        "the cluster does not allow so many replicas ({}). Change --replication-factor"
    ),
    "INVALID_PARTITIONS": "the cluster does not allow so many partitions ({})",
    "INVALID_CONFIG": "the cluster does not allow a setting ({})",
    "INVALID_TOPIC_EXCEPTION": "the cluster does not allow a topic's name ({})",
    "INVALID_GROUP_ID": "the cluster does not allow the group's name ({}). Change --group",
    "INVALID_REQUEST": "the cluster does not accept a request ({})",
    "INVALID_TIMESTAMP": "a topic refuses this machine's time ({}). Check the clock",
    "GROUP_MAX_SIZE_REACHED": "the group has as many workers as the cluster allows ({})",
    "OFFSET_METADATA_TOO_LARGE": "the brokers' offset.metadata.max.bytes is below 100 ({})",
    "UNSUPPORTED_VERSION": _TOO_OLD,
    "UNSUPPORTED_FOR_MESSAGE_FORMAT": _TOO_OLD,
    "UNSUPPORTED_COMPRESSION_TYPE": "a compression codec is missing ({}). Install its library",
}
