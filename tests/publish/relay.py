"""A relay in front of a real server, to give it the ways of servers that cannot be installed."""

import select
import socket
import socketserver
import threading
from contextlib import contextmanager, suppress

UNACCEPTABLE_VERSION = bytes([0x20, 2, 0, 1])  # MQTT 3.1.1's CONNACK with return code 1


def is_mqtt_5(first_bytes):
    return b"\x00\x04MQTT\x05" in first_bytes[:16]


@contextmanager
def relay(port, tls=None, to_mqtt_5=None, stalls=lambda sent_bytes: False, cuts=lambda data: False):
    """Gives its own port.

    `tls` is a server's context. With `to_mqtt_5`, an MQTT 5 client gets those bytes and is cut
    off. A connection's traffic is held for as long as `stalls` says, and it is cut at data
    from the client that `cuts` picks.
    """
    closing = threading.Event()

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            with suppress(OSError):
                self.carry(tls.wrap_socket(self.request, server_side=True) if tls else self.request)

        def carry(self, client):
            sent_bytes = 0
            with client, socket.create_connection(("127.0.0.1", port)) as server:
                while not closing.is_set():
                    for end in select.select([client, server], [], [], 0.05)[0]:
                        if not (data := end.recv(2**16)):
                            return
                        if end is server:
                            client.sendall(data)
                            continue
                        if not sent_bytes and to_mqtt_5 is not None and is_mqtt_5(data):
                            client.sendall(to_mqtt_5)
                            return
                        if cuts(data):
                            return
                        sent_bytes += len(data)
                        while stalls(sent_bytes) and not closing.wait(0.02):
                            pass
                        server.sendall(data)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            closing.set()
            server.shutdown()
