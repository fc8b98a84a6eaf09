"""Amazon MSK's IAM login. librdkafka lacks it, but MSK also takes a request signed by AWS as an OAUTHBEARER token."""

import os
import re
import time
import uuid
from collections.abc import Mapping
from functools import cache
from typing import Any

from stream_lsh.errors import SettingsError, StreamLshError

MECHANISM = "AWS_MSK_IAM"
REMEDY = "Check the AWS credentials and region, and that their IAM policy allows kafka-cluster:Connect."
_MECHANISM_KEYS = ("sasl.mechanism", "sasl.mechanisms")
_REGION_IN_HOST = re.compile(r"\.kafka(?:-serverless)?\.([a-z0-9-]+)\.amazonaws\.com")
_REUSE_S = 60.0
_ROLE_SESSION_NAME = f"stream-lsh-{uuid.uuid4().hex[:12]}"
"""It is part of an assumed role's principal, and a broker refuses a connection that logs in again as another."""


def is_chosen(librdkafka: Mapping[str, str]) -> bool:
    return any(librdkafka.get(key, "").upper() == MECHANISM for key in _MECHANISM_KEYS)


def as_oauth(config: Mapping[str, Any], brokers: str) -> dict[str, Any]:
    """A client's settings, with this mechanism put into librdkafka's terms."""
    signer = _signer(region_of(brokers))
    signer.token()  # a failure inside the callback would reach the user only as a timeout
    others = {key: value for key, value in config.items() if key not in _MECHANISM_KEYS}
    return {"security.protocol": "sasl_ssl", **others, "sasl.mechanism": "OAUTHBEARER", "oauth_cb": signer.token}


def region_of(brokers: str) -> str:
    """The cluster's own region, if its address tells, since the client may run in another."""
    if named := _REGION_IN_HOST.search(brokers):
        return named[1]
    if region := os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION"):
        return region
    raise SettingsError(f"{MECHANISM} needs the cluster's region, and --brokers does not tell it. Set AWS_REGION.")


class _Signer:
    """A worker makes many clients at once. They share a token, because each signing may ask AWS for credentials."""

    def __init__(self, region: str) -> None:
        self._region = region
        self._token, self._signed_at = ("", 0.0), 0.0

    def token(self, _oauth_config: str | None = None) -> tuple[str, float]:
        """The token, and when it expires in epoch seconds. librdkafka asks again before then."""
        if time.time() - self._signed_at > _REUSE_S:
            self._token, self._signed_at = _sign(self._region), time.time()
        return self._token


_signer = cache(_Signer)


def _sign(region: str) -> tuple[str, float]:
    try:
        from aws_msk_iam_sasl_signer.MSKAuthTokenProvider import generate_auth_token_from_credentials_provider
        from botocore.credentials import CredentialProvider
        from botocore.exceptions import BotoCoreError, ClientError
    except ImportError:
        raise SettingsError(f"{MECHANISM} needs an extra: pip install 'stream-lsh[msk]'") from None

    class Provider(CredentialProvider):
        def load(self) -> Any:
            return _credentials()

    try:
        token, expiry_ms = generate_auth_token_from_credentials_provider(region, Provider())
    except (BotoCoreError, ClientError, ValueError) as error:
        raise StreamLshError(
            f"Cannot get AWS credentials for {MECHANISM}: {str(error).rstrip('.')}.\n"
            "Give this process an IAM role, or set AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
        ) from None
    return token, expiry_ms / 1000


def _credentials() -> Any:
    """Looked up anew, so that rotated keys count. Where the user names no role session, botocore would use the time."""
    from botocore.session import Session

    session = Session()
    profiles = session.full_config["profiles"]
    profiles.setdefault("default", {})  # a role that the environment names reads its other settings there
    for profile in profiles.values():
        profile.setdefault("role_session_name", _ROLE_SESSION_NAME)
    if (credentials := session.get_credentials()) is None:
        raise ValueError("none were found")
    return credentials.get_frozen_credentials()
