//@ kind: null_dereference
//@ expression: peers[id]
//@ member: latency
//@ frames: latency_to main

// Indexing the map with an unknown key inserts a null pointer.
#include <map>
#include "bug.h"

struct Peer { long address; int latency; };

NOINLINE int latency_to(std::map<int, Peer *> &peers, int id) {
    return peers[id]->latency; // <- here
}

int main() {
    Peer near{1, 4};
    std::map<int, Peer *> peers{{1, &near}};
    return latency_to(peers, HIDE(2)) > 100;
}
