//@ kind: null_dereference
//@ expression: packet
//@ member: length
//@ frames: send_and_count main

// The pointer is used after it has been moved from.
#include <memory>
#include "bug.h"

struct Packet { int kind = 1, length = 64; };
std::unique_ptr<Packet> outbox;

NOINLINE void transmit(std::unique_ptr<Packet> &&packet) {
    outbox = std::move(packet);
}

NOINLINE int send_and_count(std::unique_ptr<Packet> &packet) {
    transmit(std::move(packet));
    return packet->length; // <- here
}

int main() {
    auto packet = std::make_unique<Packet>();
    return send_and_count(packet) != 64;
}
