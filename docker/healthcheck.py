"""Exit with 0 if the service on this host is ready. The port is the argument, or 8000."""

import ssl
import sys
from http.client import HTTPConnection, HTTPException, HTTPSConnection


def main(port: str = "8000") -> str | None:
    # Its certificate names the public host, not the loopback address.
    unchecked = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    unchecked.check_hostname, unchecked.verify_mode = False, ssl.CERT_NONE
    for connection in (
        HTTPConnection("127.0.0.1", int(port), timeout=4),
        HTTPSConnection("127.0.0.1", int(port), timeout=4, context=unchecked),
    ):
        try:
            connection.request("GET", "/readyz")
            reply = connection.getresponse()
            return None if reply.status == 200 else reply.read().decode()
        except (OSError, HTTPException):
            continue
    return f"nothing answers on port {port}"


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
