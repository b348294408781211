"""A client that is written from the manual alone, and that misbehaves in each of the ways named on its command line."""
import hashlib, hmac, json, socket, ssl, struct, sys, zlib

ticket = json.load(open("viewer"))
host, port = ticket["address"].split(":")[1:]
assert host == "127.0.0.1"
CONNECT, CONTINUE, READ_MEMORY, WRITE_MEMORY, READ_REGISTER, EVAL, ERROR, DESCRIBE = 1, 6, 8, 9, 10, 12, 15, 18


def packet(sequence, kind, body=b"", size=None):
    whole = struct.pack("<4s7I", b"CODR", 1, size or 32 + len(body), sequence, kind, 0, 0, 0) + body
    return whole[:24] + struct.pack("<I", zlib.crc32(whole)) + whole[28:]


class Client:
    def __init__(self):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        self.socket = context.wrap_socket(socket.create_connection((host, port), 30))
        assert hashlib.sha256(self.socket.getpeercert(True)).hexdigest() == ticket["fingerprint"]
        self.input = self.socket.makefile("rb")

    def send(self, data):
        self.socket.sendall(data)
        while True:
            _, _, size, _, kind, flags, _, _ = struct.unpack("<4s7I", self.input.read(32))
            body = self.input.read(size - 32)
            if flags & 1 or kind == ERROR:
                return kind, body

    def enter(self):
        self.proof = packet(2, CONNECT, hmac.digest(bytes.fromhex(ticket["secret"]), self.send(packet(1, CONNECT))[1], "sha256"))
        assert self.send(self.proof) == (CONNECT, b"\x01")
        return self

    def is_refused(self, data, reason):
        kind, body = self.send(data)
        assert kind == ERROR and reason in body.decode(errors="replace"), body


def early():
    Client().is_refused(packet(1, READ_REGISTER), "before authentication")


def plain():
    with socket.create_connection((host, port), 30) as stream:
        stream.sendall(packet(1, CONNECT))
        assert b"CODR" not in stream.recv(100)


def replayed():
    client, second = Client().enter(), Client()
    assert client.send(packet(3, DESCRIBE))[0] == DESCRIBE
    client.is_refused(packet(3, DESCRIBE), "replayed")
    second.send(packet(1, CONNECT))
    second.is_refused(client.proof, "wrong secret")


def oversized():
    Client().is_refused(packet(1, CONNECT, size=300), "oversized")
    Client().enter().is_refused(packet(3, WRITE_MEMORY, size=1 << 31), "oversized")
    Client().enter().is_refused(packet(3, READ_MEMORY, struct.pack("<IQQ", 1, 0, 1 << 40)), "limited")


def corrupt():
    Client().enter().is_refused(packet(3, DESCRIBE)[:-1] + b"\x01", "corrupt")
    Client().enter().is_refused(packet(3, EVAL, b"\0\0\0\0" + b"\x03\x01\x08" * 30000), "malformed")


def evaluate():
    client = Client().enter()
    count, thread = struct.unpack_from("<II", client.send(packet(3, READ_REGISTER))[1])
    # rdi + 35, in 64 bits
    formula = b"\x05\x00\x01\x08" + b"\x01\x05\x00" + b"\x00" + struct.pack("<Q", 35)
    assert count == 1 and client.send(packet(4, EVAL, struct.pack("<I", thread) + formula)) == (EVAL, struct.pack("<BQ", 1, 42))


for name in sys.argv[1:]:
    globals()[name]()
