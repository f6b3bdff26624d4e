"""An SMTP server on loopback, whose answers a test can change while it runs."""

import email
import email.policy
import re
import socketserver
import threading
from collections import defaultdict


class MailServer(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, tls=None):
        super().__init__(("127.0.0.1", 0), _Conversation)
        self.tls = tls  # a server's context, for STARTTLS
        self.password_is_right = True
        self.answers = {}  # to RCPT TO, by address; others get 250
        self.unwanted = None  # a subject with this word is refused after DATA
        self.before_answer = lambda address: None  # called between storing a mail and saying so
        self.subjects = defaultdict(list)  # by address

    def url(self, recipients, scheme="mailto", login=""):
        port = self.server_address[1]
        return f"{scheme}://{login}127.0.0.1:{port}?from=site@example.org&{recipients}"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def handle_error(self, *_):
        pass  # a client that distrusts the certificate hangs up


class _Conversation(socketserver.StreamRequestHandler):
    def handle(self):
        self.to = []
        self.say("220 ready")
        while line := self.rfile.readline().decode():
            getattr(self, line[:4].lower(), lambda _: self.say("250 OK"))(line)

    def say(self, answer):
        self.wfile.write(f"{answer}\r\n".encode())

    def ehlo(self, _):
        self.say("250-hello\r\n" + "250-STARTTLS\r\n" * bool(self.server.tls) + "250 AUTH PLAIN")

    def star(self, _):
        self.say("220 go ahead")
        self.request = self.server.tls.wrap_socket(self.request, server_side=True)
        self.setup()

    def auth(self, _):
        self.say("235 welcome" if self.server.password_is_right else "535 5.7.8 bad credentials")

    def rcpt(self, line):
        address = re.search("<(.*)>", line)[1]
        if address not in self.server.answers:
            self.to.append(address)
        self.say(self.server.answers.get(address, "250 OK"))

    def data(self, _):
        self.say("354 go on")
        content = b"".join(iter(self.rfile.readline, b".\r\n"))
        subject = email.message_from_bytes(content, policy=email.policy.default)["Subject"]
        to, self.to = self.to, []
        if self.server.unwanted and self.server.unwanted in subject:
            self.say("554 5.7.1 content refused")
            return
        for address in to:
            self.server.subjects[address].append(subject.split("] ", 1)[1])
            self.server.before_answer(address)
        self.say("250 queued")
