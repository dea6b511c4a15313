"""What the outbox asks of a channel."""

from typing import Any, Protocol

from app.settings.service import AppriseChannel, ChannelSettings, WebhookChannel


class DeliveryError(Exception):
    """The other side did not take the message."""


class Sender(Protocol):
    def send(self, message_id: str, event: str, site: str, payload: dict[str, Any]) -> None:
        """Return only once the other side has the message; otherwise raise."""

    def close(self) -> None: ...


def open_sender(channel: ChannelSettings) -> Sender:
    """Checks the channel's settings, and connects to nothing yet."""
    if isinstance(channel, WebhookChannel):
        from app.notify.webhook import WebhookSender

        return WebhookSender(channel)
    if isinstance(channel, AppriseChannel):
        from app.notify.apprise import AppriseSender

        return AppriseSender(channel)
    from app.extras import require_extra

    require_extra("mqtt")
    from app.notify.mqtt import MqttSender

    return MqttSender(channel)
